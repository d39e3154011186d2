"""Chunks as HDF5's shuffle, gzip and checksum filters store them, but made much sooner."""

import struct

import numpy as np
from isal import isal_zlib

from dregion_sim.arrays import Array

_LEVEL = 2  # of ISA-L's 0 to 3; the last takes twice as long to save 7%
_MODULUS = 2**16 - 1


def round_off(values: Array, bits: int) -> None:
    """Keep only so many bits of each mantissa of single precision, which then compresses well."""
    unit, whole = np.uint32(2 ** (23 - bits)), values.view(np.uint32)
    whole += unit // 2
    whole &= ~(unit - 1)


def packed(chunk: Array) -> bytes:
    """Return what a file holds for a chunk of single precision."""
    words = chunk.astype("<f4", copy=False).ravel().view("<u4")
    planes = np.empty((4, words.size), np.uint8)
    for place, plane in enumerate(planes):  # casts are vectorised, and a transpose is not
        np.copyto(plane, words >> 8 * place if place else words, casting="unsafe")
    deflated = isal_zlib.compress(planes.data, _LEVEL)
    return deflated + fletcher32(deflated)


def fletcher32(data: bytes) -> bytes:
    """Return HDF5's checksum of up to 1 MB: the sum of the words, and that of the running sums.

    Each is taken modulo 65535, into 1 to 65535 unless it is zero. That commutes with swapping the
    bytes of a word, and doubles hold the sums exactly.
    """
    words = np.frombuffer(data + bytes(len(data) % 2), "<u2").astype(float)
    sums = words.sum(), words @ np.arange(words.size, 0.0, -1)
    return struct.pack(">2H", *(one and (one - 1) % _MODULUS + 1 for one in map(int, sums)))
