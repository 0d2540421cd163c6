import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mrsistream.io.cache import ArrayCache, content_key
from mrsistream.physics.events import Crusher, Gradient, ShapedPulse

KEY, ARRAY = content_key("a"), np.arange(1000.0)


def test_keys_follow_content():
    changed = ARRAY.copy()
    changed[500] += 1e-9
    unlike = [ShapedPulse(ARRAY, 1), ShapedPulse(changed, 1), ShapedPulse(ARRAY, 2), ARRAY, ARRAY[None]]
    unlike += [Gradient((1, 0, 0)), Crusher((1, 0, 0)), ("a", "b"), "ab", (("a",), "b"), 1, "1", None]
    assert len(set(map(content_key, unlike))) == len(unlike)
    assert content_key(ShapedPulse(ARRAY.copy(), np.int64(1))) == content_key(unlike[0])
    with pytest.raises(TypeError):
        content_key(object())


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:4000] + b"x" + b[4001:]])
def test_damage_is_noticed_and_mended(tmp_path, damage):
    cache = ArrayCache(tmp_path)
    cache.fetch(KEY, lambda: -ARRAY)
    (path,) = cache.folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert np.array_equal(cache.fetch(KEY, lambda: ARRAY), ARRAY)
    assert np.array_equal(cache.fetch(KEY, pytest.fail), ARRAY)


def test_an_unwritable_cache_is_harmless(tmp_path):
    (tmp_path / "file").touch()
    assert ArrayCache(tmp_path / "file").fetch(KEY, lambda: ARRAY) is ARRAY


def test_the_least_used_make_room_and_strangers_stay(tmp_path):
    cache = ArrayCache(tmp_path, max_bytes=50_000)
    cache.folder.mkdir()
    (cache.folder / "notes.txt").touch()
    cache.fetch(KEY, lambda: ARRAY)
    for number in range(12):
        cache.fetch(content_key(number), lambda: ARRAY)
        for path in cache.folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
        cache.fetch(KEY, pytest.fail)
    assert 30_000 < sum(path.stat().st_size for path in cache.folder.iterdir()) <= 50_000
    assert (cache.folder / "notes.txt").exists()


def test_runs_that_evict_each_other_get_their_own_results(tmp_path):
    def run(number):
        return ArrayCache(tmp_path, 30_000).fetch(content_key(number % 5), lambda: ARRAY + number % 5)[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(40))) == [number % 5 for number in range(40)]
