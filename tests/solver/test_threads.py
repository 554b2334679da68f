import threading

import survres as sr
from survres.solver import driver, threads


def test_a_long_solve_says_that_it_is_working_and_a_short_one_is_silent(monkeypatch, capsys):
    schedule = sr.on_off(sr.Environment(sr.Gamma(1, 1), sr.Gamma(2, 1)), 1)
    sr.solve(schedule)
    monkeypatch.setattr(threads, "FIRST_SECONDS", 600.0)
    capsys.readouterr()
    sr.solve(schedule)
    assert capsys.readouterr().err == ""

    said, solve = threading.Event(), driver.solve_timelines
    lines = []

    def until_it_has_said_so(*arguments):
        said.wait(60)
        return solve(*arguments)

    def noted(text, **_):
        lines.append(text)
        said.set()

    monkeypatch.setattr(threads, "FIRST_SECONDS", 0.01)
    monkeypatch.setattr(threads, "print", noted, raising=False)
    monkeypatch.setattr(driver, "solve_timelines", until_it_has_said_so)
    sr.solve(schedule)
    assert lines[0].startswith("survres is still solving")
