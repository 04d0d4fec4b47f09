"""Which files of a folder are read as logs, and what a missing arrival time means in one."""

import pytest

from lossq import experiments, model, sim
from lossq.sim.external.log_files import read_logs

WARD = model.loss_queue(2, model.Exponential(2), 3, horizon=8, step=1)
LOG = "arrival,departure,outcome\n0.1,0.5,served\n0.6,1.0,served\n"


def starting_with(count):
    return WARD.replace(classes={"customers": WARD.classes["customers"].replace(initial=count)})


def test_any_letter_case_is_read_and_the_rest_is_counted(tmp_path):
    for name in ("a.csv", "b.CSV", "c.Tsv", "~$a.xlsx", ".~lock.a.csv#", "notes.txt"):
        (tmp_path / name).write_text(LOG)
    (tmp_path / "old.csv").mkdir()
    log, notes = read_logs(WARD, tmp_path)
    assert log.replications == 3
    assert notes[0].endswith("read 3 files and skipped 3: notes.txt, old.csv and ~$a.xlsx.")


def test_many_skipped_files_are_not_all_named(tmp_path):
    for name in ("run.csv", *(f"{number}.png" for number in range(8))):
        (tmp_path / name).write_text(LOG)
    assert (
        "skipped 8: 0.png, 1.png, 2.png, 3.png, 4.png and 3 more" in read_logs(WARD, tmp_path)[1][0]
    )


@pytest.mark.parametrize("cell", ["n/a", "", "NA", "#N/A", "nan", "inf"])
def test_a_missing_arrival_is_only_for_those_whom_the_scenario_starts_with(tmp_path, cell):
    path = tmp_path / "run.csv"
    path.write_text(f"{LOG}{cell},2.5,served\n{cell},3.5,served\n")
    with pytest.raises(model.InputError, match=r"row 4: the arrival time is missing.* has none"):
        read_logs(WARD, path)
    with pytest.raises(model.InputError, match=r"row 5: the arrival time is missing.* has 1 of"):
        read_logs(starting_with(1), path)
    assert (read_logs(starting_with(2), [path, path])[0].arrival < 0).sum() == 4


def test_a_row_of_simmers_without_a_start_is_not_dropped_in_silence(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("name,start_time,end_time,activity_time\np0,0.5,2,1.5\np1,NA,3,1\n")
    with pytest.raises(model.InputError, match="row 3: the start_time is missing"):
        read_logs(WARD, path)


def test_a_pool_too_large_for_its_occupancy_to_be_kept_gets_a_verdict():
    vast = WARD.with_servers(250_000).replace(step=0.04)
    too_few = [sim.event_log(WARD, replication=number) for number in range(20)]
    found = experiments.validate(vast, logs=too_few)
    assert found.reference.names("occupancy") == []
    assert (found.verdict, found.causes) == ("differs", ["capacity"])
