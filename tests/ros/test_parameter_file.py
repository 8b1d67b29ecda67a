import pytest

from pclf_controller.ros.parameter_file import unread_sections

BODY = "{ros__parameters: {safe_command: [1.0]}}"
NODES = ["//r1/pclf_controller"]


@pytest.mark.parametrize(
    "text",
    [
        f"/**: {BODY}",
        f"/**/pclf_controller: {BODY}",
        f"/*/pclf_controller: {BODY}",
        f"r1/pclf_controller: {BODY}",
        f"/r1: {{pclf_controller: {BODY}}}",
        f"/r1/*: {BODY}\ncontroller_manager: {{ros__parameters: {{update_rate: 50}}}}",
        f"/r1/*: {BODY}\n/**/pclf_simulator: {{ros__parameters: {{mode_source: state}}}}",
        f"/r1/pclf_controller: {BODY}\n/r2/pclf_controller: {BODY}",
    ],
)
def test_a_file_that_reaches_the_node_gets_no_warning(write, text):
    assert unread_sections(write(text), NODES) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"pclf_controller: {BODY}", "it names /pclf_controller, but the nodes are /r1/pclf_contr"),
        (f"/**/controller: {BODY}", "it names /**/controller"),
        (f"/*: {BODY}", "matches no node"),
        ("safe_command: [1.0]", "it names no node"),
        (f"/**: {{ros__parameters: {{a: 1}}}}\npclf: {BODY}", "the section /pclf matches no node"),
    ],
)
def test_settings_that_would_be_lost_get_a_warning(write, text, message):
    [warning] = unread_sections(write(text), NODES)
    assert message in warning
