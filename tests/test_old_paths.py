import importlib
import pickle

import pytest

from afdm_blocks import air, blocks, dsp, old_paths


@pytest.mark.parametrize("old", old_paths.MOVED)
def test_an_old_path_is_the_new_module(old):
    new = importlib.import_module(f"afdm_blocks.{old_paths.MOVED[old]}")
    assert importlib.import_module(f"afdm_blocks.{old}") is new
    assert new.__spec__.name == new.__name__


def test_an_old_package_has_the_new_names_and_its_submodules_hide_none():
    old = importlib.import_module("afdm_blocks.dsp.air.estimation")
    assert dsp.air.estimate_channel is old.estimate_channel is air.estimate_channel
    assert dsp.air.receiver.ledger.Ledger is air.Ledger
    assert air.estimation.__name__ == "afdm_blocks.air.estimation"


def test_old_attributes_and_pickles_are_found():
    assert blocks.qam_mapper.QamMapper is blocks.QamMapper
    assert pickle.loads(b"cafdm_blocks.dsp.jcps\nhs_jcps\n.") is dsp.hs_jcps
    assert not hasattr(blocks, "no_such_module")
