from concurrent.futures import ThreadPoolExecutor

from dregion_sim.chemistry.threads import in_parts


def test_each_block_is_taken_once_even_from_the_pools_only_thread():
    taken = []

    def march(first, last):
        taken.extend(range(first, last))
        return 0

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(in_parts, march, 70, pool).result() == 0
    assert sorted(taken) == list(range(70))


def test_the_earliest_failure_is_reported():
    with ThreadPoolExecutor(2) as pool:
        for helpers in (None, pool):
            assert in_parts(lambda first, _: {16: 9, 32: 4}.get(first, 0), 70, helpers) == 4
