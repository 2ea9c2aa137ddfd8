"""The arithmetic behind the figures of scripts/bench."""

import math

import pytest

from benchlib import summary, table
from benchlib.comparison import Point, bits_ratio, time_ratio
from benchlib.curves import Curve, cost_ratio
from benchlib.encoders import Encoder
from benchlib.errors import BenchError
from benchlib.quality import mean_xpsnr

# Its cost doubles every 3 dB.
ANCHOR = Curve([(30, 100), (33, 200), (36, 400), (39, 800)])


def test_cost_is_interpolated_and_extended_on_a_logarithmic_scale():
    curve = Curve([(40, 1600), (30, 100), (32, 400)])
    assert curve.cost_at(31) == pytest.approx(200)
    assert curve.cost_at(36) == pytest.approx(800)
    assert curve.cost_at(29) == pytest.approx(50)
    assert curve.cost_at(44) == pytest.approx(3200)


def test_a_fifth_fewer_bits_everywhere_is_a_bd_rate_of_minus_20_percent():
    test = Curve((quality, 0.8 * cost) for quality, cost in ANCHOR.points)
    assert table.change(cost_ratio(test, ANCHOR)) == "-20.0%"
    assert table.change(cost_ratio(ANCHOR, test)) == "+25.0%"


def test_one_decibel_more_saves_a_third_of_a_doubling():
    test = Curve((quality + 1, cost) for quality, cost in ANCHOR.points)
    assert cost_ratio(test, ANCHOR) == pytest.approx(2 ** (-1 / 3))


def test_bd_rate_is_the_mean_over_the_shared_range_only():
    # Between 33 and 39 dB the gap is a triangle, one doubling high at 35 dB.
    test = Curve([(33, 200), (35, 2 * ANCHOR.cost_at(35)), (39, 800), (50, 801)])
    assert cost_ratio(test, ANCHOR) == pytest.approx(math.sqrt(2))


@pytest.mark.parametrize("lowest", [37, 39, 45])
def test_curves_that_share_under_a_quarter_of_the_range_have_no_bd_rate(lowest):
    assert cost_ratio(Curve([(lowest, 100), (lowest + 9, 800)]), ANCHOR) is None


def test_encodes_of_equal_quality_count_as_the_cheapest():
    flat = Curve([(70, 300), (70, 100), (70, 200)])
    assert flat.points == [(70, 100)]
    assert cost_ratio(flat, flat) is None
    with pytest.raises(BenchError, match="same quality"):
        flat.cost_at(70)


def test_vmaf_is_interpolated_on_the_logarithm_of_its_distance_from_101():
    def points(*rows):
        return [Point(size, seconds, 0, {"vmaf": vmaf}) for vmaf, size, seconds in rows]

    # 93 is midway between 85 and 97 on that scale, so the bytes lie on one line.
    anchor = points((85, 100, 4), (97, 400, 4))
    test = points((85, 100, 1), (93, 200, 1), (97, 400, 1))
    assert bits_ratio(test, anchor, "vmaf") == pytest.approx(1)
    assert time_ratio(test, anchor, "vmaf") == pytest.approx(0.25)


def test_one_easy_clip_does_not_carry_the_summary():
    assert summary.geometric_mean([0.9, 0.9, 0.9 / 8]) == pytest.approx(0.45)
    assert summary.worse_average([0.9, 0.9, 0.9 / 8]) == pytest.approx(0.9)


def test_one_hard_clip_does_weigh_on_the_summary():
    assert summary.worse_average([0.5, 0.5, 4]) == pytest.approx(1)


def test_median_of_an_even_number_of_ratios_is_geometric():
    assert summary.median([0.1, 0.5, 2, 3]) == pytest.approx(1)


def test_xpsnr_is_averaged_over_the_roots_of_the_errors():
    assert mean_xpsnr([20, 40]) == pytest.approx(-20 * math.log10(0.055))
    assert mean_xpsnr([math.inf]) == math.inf


def test_tables_are_markdown_with_even_columns(capsys):
    rows = [("a long name", table.change(0.9999)), ("b", table.times(2.5))]
    table.print_table(("Clip", "Figure"), rows)
    assert capsys.readouterr().out.splitlines() == [
        "| Clip        | Figure  |",
        "|-------------|---------|",
        "| a long name | 0.0%    |",
        "| b           | 2.50x   |",
    ]


def test_only_a_scheme_other_than_hevc_writes_a_research_stream():
    assert Encoder.parse("reelmill:fast --mv-scheme median").suffix == ".rmx"
    assert Encoder.parse("reelmill:fast --mv-scheme hevc").suffix == ".hevc"


@pytest.mark.parametrize("text", ["x265", "x266:medium", "x265:"])
def test_an_unknown_encoder_is_refused_with_the_known_names(text):
    with pytest.raises(
        BenchError, match="reelmill, x265, x265-stock, svt-av1, kvazaar"
    ):
        Encoder.parse(text)
