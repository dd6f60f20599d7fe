import ctypes

import numpy as np
import pytest
from scipy import stats

from tailsplit._base import randomness
from tailsplit._dynamics.draws.stream import Stream
from tailsplit._native import normals
from tailsplit._native.ir import Function, Module
from tailsplit._native.machine import loaded


@pytest.fixture(scope="module")
def sample():
    return Stream(randomness.run_keys(1, 0, 8)).take(2_000_000).astype(float)


@pytest.mark.slow
def test_distribution(sample):
    counts = np.histogram(stats.norm.cdf(sample), 1000, (0, 1))[0]
    assert stats.chisquare(counts).pvalue > 1e-4
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(sample**power) - mean) < 4 * np.sqrt(variance / sample.size)


def test_tails():
    stream, edges = Stream(randomness.run_keys(2, 0, 8)), np.array([3, 3.5, 4, 4.5, 5])
    far = np.concatenate([(x := stream.take(1_000_000))[np.abs(x) > 3] for _ in range(25)])
    expected = 2e8 * stats.norm.sf(edges)
    for side in (far, -far):
        assert (
            np.abs((side[:, None] > edges).sum(axis=0) - expected) < 4 * np.sqrt(expected)
        ).all()


@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_along_or_across_streams(sample, power):
    x = sample**power - (power - 1)
    limit = 4.5 / np.sqrt(len(x))
    assert np.abs(np.corrcoef(x.T) - np.eye(8)).max() < limit
    for lag in (1, 2, 3, 8):
        assert abs(np.corrcoef(x[lag:, 0], x[:-lag, 0])[0, 1]) < limit


def test_first_draws_of_neighbouring_keys_are_independent():
    first = np.hstack([Stream(np.arange(low, low + 8)).take(4) for low in range(0, 40_000, 8)])
    assert stats.kstest(first.ravel(), "norm").pvalue > 1e-4
    both = np.vstack([first[:, 1:], first[:, :-1]])
    assert np.abs(np.corrcoef(both) - np.eye(8)).max() < 4.5 / np.sqrt(both.shape[1])


def test_seeds_and_pilots_share_no_key():
    roots = [randomness.root(seed, purpose) for seed in (1, 2) for purpose in ("runs", "pilot")]
    keys = [
        randomness.words(randomness.run_keys(root, 0, 300)[:, None], np.arange(300))
        for root in roots
    ]
    assert len(np.unique(keys)) == 4 * 300 * 300


def test_generator_is_xoshiro128_plus_plus():
    def rotate(x, bits):
        return (x << bits | x >> 32 - bits) & 0xFFFFFFFF

    stream = Stream([7])
    a, b, c, d = map(int, stream._state[:, 0])
    words = []
    for _ in range(16):
        words.append((rotate((a + d) & 0xFFFFFFFF, 7) + a) & 0xFFFFFFFF)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9 & 0xFFFFFFFF), rotate(d, 11)
    expected = transform(np.array([words[::2], words[1::2]], np.uint32)[None])[0]
    assert np.array_equal(stream.take(16)[:, 0], expected.T.ravel())


def transform(words):
    module = Module(8)
    f = Function(module, "entry_point", "void @entry_point(ptr %words, ptr %out, i64 %count)")
    with f.repeat("%count") as index:
        row = f.let(f"shl i64 {index}, 1")
        source, target = f.address("i32", "%words", row), f.address("float", "%out", row)
        for i, value in enumerate(normals.box_muller(*(f.load("i32", source, j) for j in (0, 1)))):
            f.store(value, target, i)
    f.close()
    code, out = loaded(module.text()), np.empty(words.shape, np.float32)
    kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    kind(code)(words.ctypes.data, out.ctypes.data, len(words))
    return out


def test_transform_is_exact_out_to_eight_sigma():
    rng = np.random.default_rng(1)
    words = rng.integers(2**32, size=(20_000, 2, 8), dtype=np.uint32)
    words[:, 0] >>= rng.integers(1, 32, size=(20_000, 8), dtype=np.uint32)
    words[0] = 0
    first, second = words[:, 0].astype(np.int64), words[:, 1]
    radius = np.sqrt(-2 * np.log(((first >> 1 << 15) + (second & 0x7FFF) + 0.5) / 2**46))
    angle = np.pi * (((second.view(np.int32) >> 15) + 0.5) / 2**17 + (first & 1))
    expected = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)
    assert radius.max() > 8
    assert np.abs(transform(words) - expected).max() < 3e-6
    words[:] = 2**32 - 1
    assert np.abs(transform(words)).max() < 1e-3
