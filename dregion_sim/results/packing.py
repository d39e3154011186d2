"""Chunks as HDF5's shuffle, gzip and checksum filters store them, but made much sooner."""

import struct

import numpy as np
from isal import isal_zlib

from dregion_sim.arrays import Array
from dregion_sim.jit import kernel

_LEVEL = 2  # of ISA-L's 0 to 3; the last takes twice as long to save 7%
_MANTISSA_BITS, _MODULUS = 23, 2**16 - 1


def packed(chunk: Array, bits: int) -> bytes:
    """Return what a file holds for a chunk of single precision, rounded to so many bits."""
    words = chunk.ravel().view(np.uint32)
    planes = np.empty((4, words.size), np.uint8)
    _round_and_shuffle(words, 2 ** (_MANTISSA_BITS - bits), planes)
    deflated = isal_zlib.compress(planes.data, _LEVEL)
    return deflated + fletcher32(deflated)


def fletcher32(data: bytes) -> bytes:
    """Return HDF5's checksum of up to 16 MB: the sum of the words, and that of the running sums.

    Each is taken modulo 65535, into 1 to 65535 unless it is zero.
    """
    sums = _sums(np.frombuffer(data + bytes(len(data) % 2), np.uint8))
    return struct.pack("<2H", *(one and (one - 1) % _MODULUS + 1 for one in sums))


@kernel
def _round_and_shuffle(words: Array, unit: int, planes: Array) -> None:
    for i in range(words.size):
        word = (words[i] + (unit >> 1)) & -unit
        for place in range(4):
            planes[place, i] = word >> 8 * place


@kernel
def _sums(data: Array) -> tuple[int, int]:
    count, total, running = data.size >> 1, 0, 0
    for i in range(count):
        word = 256 * data[2 * i] + data[2 * i + 1]
        total += word
        running += (count - i) * word
    return total, running
