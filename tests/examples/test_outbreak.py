import re

from examples import outbreak


def test_the_outbreak_is_found_and_drawn(tmp_path, capsys):
    outbreak.main(["--output", str(tmp_path)])
    found, mistaken = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert found > 80
    assert mistaken < 5
    assert (tmp_path / "outbreak.png").exists()
