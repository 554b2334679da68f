"""From the bytes of a spec to its values."""

import pytest

import survres as sr
from survres.specs.reading import parse_document, read_document

WORDS = ["µM", "37 °C", "é", "contrôle", "Zellgröße µm²", "“a” – €"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_short_file_in_unicode_keeps_its_signs_and_accents(encoding, tmp_path):
    for word in WORDS:
        (path := tmp_path / "a.yaml").write_bytes(f"tol: 1\ntitle: {word}\n".encode(encoding))
        assert read_document(path) == {"tol": 1, "title": word}


@pytest.mark.parametrize("filler", [0, 100_000])
@pytest.mark.parametrize(("word", "encoding"), [("5 µM", "cp1252"), ("доза", "cp1251")])
def test_only_a_comment_may_be_in_a_code_page(word, encoding, filler, tmp_path):
    start, foreign = b"# filler\n" * filler, word.encode(encoding)
    (path := tmp_path / "a.yaml").write_bytes(start + "title: Über # ".encode() + foreign)
    assert read_document(path) == {"title": "Über"}
    path.write_bytes(start + b"title: " + foreign + b"\n")
    with pytest.raises(sr.InputError, match=f"line {filler + 1}: title.*not UTF-8"):
        read_document(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(x, x) for x in ("no", "on", "010", "0x10", "1:30", "1_000", "2024-01-01", ".inf", "=")],
        *[("1e-3", 0.001), ("-.5", -0.5), ("+3", 3), ("1.", 1.0), ("TRUE", True), ("~", None)],
        *[("'1'", "1"), ("!!str 1", "1"), ("!!float 1", 1.0)],
        ("{1: 2, null: 3}", {"1": 2, "null": 3}),
        ("{version: &v 1.10, b: *v}", {"version": "1.10", "b": 1.1}),
        ("[min(1, max(b,2)), 3]", ["min(1, max(b,2))", 3]),
        ("{rate: max(1, b, 1), b: 2}", {"rate": "max(1, b, 1)", "b": 2}),
        ("[1,8]", [1, 8]),
    ],
)
def test_a_plain_value_means_what_it_seems_to(text, value):
    assert repr(parse_document(f"a: {text}", "a.yaml")) == repr({"a": value})


def test_merged_keys_keep_their_order_since_the_first_type_is_the_ancestor():
    text = "a: &a {x: 1, y: 1}\nb: &b {z: 2, y: 2}\nc: {w: 3, <<: [*a, *b], z: 3}"
    merged = parse_document(text, "a.yaml")["c"]
    assert list(merged.items()) == [("x", 1), ("y", 1), ("z", 3), ("w", 3)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\n'a ': 2", "line 2: a: duplicate key"),
        ("a: 1\n---\nb: 1", "line 3: a second document"),
        ("a: &a [*a]", r"\*a has no &a before it"),
        ("a: &a 1\nb: &a 2", "line 2.*same name"),
        ("a: !!python/name:os.getcwd", "tag.*not allowed"),
        ("a: !!int 010", "tag.*not allowed"),
        ("a: !!str [1]", "tag.*not allowed"),
        ("a: {b: 1,8}", "a.b: 1,8 looks like one number"),
        ("[a]: 1", "a key must be a plain name"),
        ("<<: 1", "takes the alias of a mapping"),
        ("a: " + "[" * 1_000_000, "nested deeper|nesting depth"),
    ],
    ids=lambda text: text[:20],
)
def test_what_yaml_would_misread_is_refused(text, words):
    with pytest.raises(sr.InputError, match=words):
        parse_document(text, "a.yaml")
