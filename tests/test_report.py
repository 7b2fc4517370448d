"""What the studies share."""

from studies.report import Report


def look(line):
    return str(line._dash_pattern), line.get_marker()


def test_curves_differ_by_more_than_colour_and_the_legend_agrees(tmp_path):
    with Report(tmp_path, quick=True).figure("curves", 2) as axes:
        for ax, style in zip(axes, ["-", "o-"], strict=True):
            for k in range(3):
                ax.plot([0, 1], [k, k], style, label=str(k))
            ax.legend()
    for ax in axes:
        drawn, listed = (
            list(map(look, lines)) for lines in (ax.lines, ax.get_legend().get_lines())
        )
        assert len(set(drawn)) == 3
        assert drawn == listed
