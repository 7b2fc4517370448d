"""Every study meets its expectations in quick mode, and the harness notices when one does not."""

import math

import pytest

import mol
from studies.__main__ import STUDIES
from studies.report import Report, main


@pytest.mark.parametrize("name", STUDIES)
def test_study(name, tmp_path):
    report = Report(tmp_path, quick=True)
    STUDIES[name](report)
    assert report.misses == []
    assert list(tmp_path.glob("*.csv"))


@pytest.mark.parametrize(
    ("found", "status"), [([1, 2], 0), ([1, 2.1], 1), (0.9, 1), (math.nan, 1), ([], 1)]
)
def test_exit_status(found, status):
    assert main(lambda report: report.expect("x", found, 1, 2), argv=[]) == status


def test_a_failed_solve_is_a_miss_and_the_next_study_runs():
    def failing(report):
        raise mol.SolverError("blew up")

    ran = []
    assert main(failing, ran.append, argv=["--quick", "--seed", "7"]) == 1
    assert (ran[0].quick, ran[0].seed) == (True, 7)
