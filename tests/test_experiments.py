import csv
import re
import runpy
import sys

from helpers import ROOT


def test_the_papers_experiments_write_their_figures_and_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper", "--out", str(tmp_path), "--epochs", "20"])
    runpy.run_path(str(ROOT / "eval/paper"), run_name="__main__")
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 7
    rows = list(csv.DictReader((tmp_path / "1-deadline.csv").read_text().splitlines()))
    energies = [float(row["aec"]) for row in rows if row["series"] == "analytic"]
    assert energies == sorted(energies, reverse=True)
    assert all(float(row["saving"]) >= -1e-9 for row in rows if row["saving"])


def test_the_cheapest_matching_beats_an_arbitrary_one(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["departures", "--episodes", "30"])
    runpy.run_path(str(ROOT / "eval/departures.py"), run_name="__main__")
    cheapest, arbitrary, *long = map(float, re.findall(r"([\d.]+) x", capsys.readouterr().out))
    assert cheapest < arbitrary < min(long)


def test_most_intervals_hold_the_ratio_of_their_pool(monkeypatch, capsys):
    flags = ["--pool", "150", "--sizes", "60", "--samples", "20"]
    monkeypatch.setattr(sys, "argv", ["coverage", "analytic", *flags])
    runpy.run_path(str(ROOT / "eval/coverage.py"), run_name="__main__")
    assert float(re.search(r"\| 60 \| ([\d.]+)%", capsys.readouterr().out)[1]) >= 80
