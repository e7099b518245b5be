"""The lists in releases/ hold no line that the other tests would pass over."""

from released import KINDS, lists, promised


def test_each_list_is_sorted_and_has_only_known_kinds():
    assert lists()
    for name, lines in lists().items():
        assert lines == sorted(set(lines)), f"run `LC_ALL=C sort -u` on {name}"
        assert {line.partition(" ")[0] for line in lines} <= KINDS.keys()


def test_each_line_is_about_something_that_a_test_starts():
    assert {words[0] for words in promised("metric")} == {"monitor", "relay", "cluster"}
    assert {words[0] for words in promised("action-variable")} == {"transition", "event"}
