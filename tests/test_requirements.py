import pytest

from tests.requirements import require


def test_a_missing_program_skips_unless_all_are_required(monkeypatch):
    monkeypatch.delenv("AFDM_REQUIRE_ALL", raising=False)
    with pytest.raises(pytest.skip.Exception, match="needs a tool"):
        require(False, "a tool")
    monkeypatch.setenv("AFDM_REQUIRE_ALL", "1")
    require(True, "a tool")
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as outcome:
        require(False, "a tool")
    assert outcome.type is pytest.fail.Exception
