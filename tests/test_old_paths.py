import importlib
import pickle

import pytest

from afdm_blocks import blocks, dsp, old_paths


@pytest.mark.parametrize("old", old_paths.MOVED)
def test_an_old_path_is_the_new_module(old):
    new = importlib.import_module(f"afdm_blocks.{old_paths.MOVED[old]}")
    assert importlib.import_module(f"afdm_blocks.{old}") is new
    assert new.__spec__.name == new.__name__


def test_old_attributes_and_pickles_are_found():
    assert blocks.qam_mapper.QamMapper is blocks.QamMapper
    assert pickle.loads(b"cafdm_blocks.dsp.jcps\nhs_jcps\n.") is dsp.hs_jcps
    assert not hasattr(blocks, "no_such_module")
