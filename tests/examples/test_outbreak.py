import re

import pytest

from examples import outbreak


def test_the_spread_is_learnt_and_helps_to_find_the_outbreak(tmp_path, capsys):
    outbreak.main(["--output", str(tmp_path)])
    printed = capsys.readouterr().out
    rate, recovery = map(float, re.findall(r"of ([\d.]+);", printed))
    assert rate == pytest.approx(outbreak.RATE, rel=0.2)
    assert recovery == pytest.approx(outbreak.RECOVERY, rel=0.2)

    found_alone, mistaken_alone, found, mistaken = map(float, re.findall(r"([\d.]+)%", printed))
    assert found > 80
    assert mistaken < 5
    assert found - mistaken > found_alone - mistaken_alone
    assert (tmp_path / "outbreak.png").exists()
