"""Finding the windows of a query."""

import pytest

from qlstm_tf._monitor._promql import totalled_ranges


@pytest.mark.parametrize(
    ("expression", "ranges"),
    [
        ("sum by (job) (rate(a[2m])) / increase (b[1h30m])", {("a[2m]", 120), ("b[1h30m]", 5400)}),
        ('rate(a{path=~"(\\"[9m]"}[1m] offset 1d)', {('a{path=~"(\\"[9m]"}[1m] offset 1d', 60)}),
        ("delta(max(rate(a[1m]))[1h:5m])", {("a[1m]", 60), ("max(rate(a[1m]))[1h:5m]", 3600)}),
        ("rate(a)", {("a", 0)}),
        ('irate(a[1m]) + job:a:rate2m + b{c="rate(d[1m])"} # rate(e[1m])', set()),
    ],
)
def test_the_arguments_of_rate_and_its_like_are_found(expression, ranges):
    assert totalled_ranges(expression) == ranges
