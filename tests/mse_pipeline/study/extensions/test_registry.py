import mse_pipeline as mse
from tests import studies

PLUGIN = """
from management_procedures import Rule
from mse_pipeline.statistics import Statistic

class Three(Rule):
    def initial(self, observed):
        return dict.fromkeys(observed.fishery.limits, 3.0)

class First(Statistic):
    def measure(self, replicates):
        return self.values(replicates)[0]

    def describe(self, subject):
        return f"First {subject}"
"""


def test_another_package_adds_a_rule_and_a_statistic(tmp_path, monkeypatch):
    (tmp_path / "outside.py").write_text(PLUGIN)
    about = tmp_path / "outside-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: outside\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[mse_pipeline.rules]\nthree = outside:Three\n"
        "[mse_pipeline.statistics]\nfirst = outside:First\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    uses = (
        '[procedures.p]\nrule = "three"\n[statistics.s]\nkind = "first"\nvariable = "anchovy_tac"'
    )
    store = studies.run(studies.small_study(tmp_path, studies.HEAD + uses, keep='"statistics"'))
    assert (mse.open_statistics(store)["s"] == 3).all()
    assert "outside" in mse.open_results(store).attrs["rule_hashes"]
