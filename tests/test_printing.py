from survres.printing import columns


def test_users_text_stays_text_and_is_never_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    long = "a " * 200 + "z"
    lines = columns([["[bold]x[/b]", "", ":smile:"], ["対照", "", long]])
    assert lines == ["  [bold]x[/b]  :smile:", f"  対照         {long}"]
