"""The advice that ends a scheduled run."""

import pytest

from flows.cli.schedules import schedule
from tests.flows import processes
from tests.flows.test_schedule import ended, trigger
from tests.mse_pipeline.inputs.test_missing_codes import STUDY, write
from tests.studies import plain_study

pytestmark = pytest.mark.slow

RULE = """from management_procedures import Rule
class Broken(Rule):
    def initial(self, observed):
        return {"tac": 1.0 if observed.year < 2022 else -1.0}
"""


def test_new_advice_is_announced_and_another_procedures_failure_does_not_block_it(tmp_path):
    study, data = plain_study(tmp_path, text=STUDY), tmp_path / "data.csv"
    write(data, "year,survey / 2019,80")
    arguments = ["--procedure=fraction", f"--data={data}", "--trust-units", "--workers=0"]
    with processes.mse_up(tmp_path) as (api, _):
        processes.mse("schedule", study, "--cron=0 0 29 2 *", *arguments)
        assert ended(api, trigger(api))["state_name"] == "Completed"
        write(data, "year,survey / 2019,0")
        assert ended(api, trigger(api))["state_name"] == "Advised"
        (tmp_path / "broken.py").write_text(RULE)
        study.write_text(f'{STUDY}[procedures.broken]\nrule = "broken.py:Broken"\n')
        assert "procedure broken failed" in ended(api, trigger(api))["state"]["message"]
    texts = [file.read_text() for file in (tmp_path / "study-runs").glob("*-advice-*")]
    assert sorted("taken as real" in text for text in texts) == [False, True, True]


def test_a_schedule_excuses_only_the_blanks_that_it_was_told_of(tmp_path, monkeypatch):
    deployed = {}
    monkeypatch.setattr("flows.plumbing.schedule.deploy", lambda *given: deployed.update(given[-1]))
    data = tmp_path / "data.csv"
    write(data, "year,survey,tac / 2019,80,5 / 2020,,5")
    study = plain_study(tmp_path, text=STUDY)
    schedule(study, cron="0 0 29 2 *", procedure="fraction", data=data, missed=["survey"])
    assert deployed["advice"]["missed"] == ["survey:2020"]
