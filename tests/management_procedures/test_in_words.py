from management_procedures.rules.joint_candidate import JointCandidate


def test_an_allowance_that_follows_anchovy_is_not_said_to_be_within_the_harvest_rate():
    """The west's TAC is 10% less 3.32%, 0.375% and 0.72%."""
    said = JointCandidate().in_words("kt", "kt")
    assert "10% of the last November survey in the south, and 5.585% in the west" in said
    assert "comes on top of these" in said
    assert "limits come to 10%" in JointCandidate(bycatch="sardine_survey").in_words("kt", "kt")


def test_the_usual_anchovy_tac_is_within_its_own_bounds():
    said = JointCandidate(alpha=0.3).in_words("kt", "kt")
    assert "TAC is 120 kt at average surveys and follows them, within 120 to 350 kt" in said
