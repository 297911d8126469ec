import re
import runpy
from pathlib import Path


def test_the_appliances_are_recovered_better_than_by_the_baseline(tmp_path, capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "appliances.py"))
    example["main"](["--output", str(tmp_path)])
    printed = capsys.readouterr().out
    right = {name: float(n) for name, n in re.findall(r"^  (.+?) +([\d.]+)%$", printed, re.M)}
    assert right["fgfilter"] > 97
    assert 60 < right["always off"] < 85
    assert "one meter" in printed
    assert "a beam of width" in printed
    assert "simulated" in printed
    assert (tmp_path / "appliances.png").read_bytes().startswith(b"\x89PNG")
