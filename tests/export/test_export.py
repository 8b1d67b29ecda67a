"""What `pclf export` writes, and what it refuses."""

import hashlib
import json
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import yaml

from pclf_controller import load_controller
from support import governed
from support.c_code import STRICT, export, run, tool
from support.files import ANGLE_ONLY, CART_POLE, DATA, HULL, MEMORY, OBSERVER, ROOT, TRIMMED, edited

M4 = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os".split()
MATH = {"fabs", "sqrt", "frexp", "ldexp", "remainder", "round"}


def program(folder, text, *objects, compiler="gcc", suffix=".c"):
    (folder / f"main{suffix}").write_text(text)
    run(tool(compiler), "-Wall", "-Werror", f"main{suffix}", *objects, "-lm", "-o", "a", cwd=folder)
    return run(folder / "a").decode()


def compiled(folder, name="pclf"):
    run(tool("gcc"), "-std=c99", "-O2", *STRICT, "-c", f"{name}.c", cwd=folder)
    return f"{name}.o"


def test_two_controllers_link_into_one_cpp_program(tmp_path):
    export(CART_POLE, tmp_path)
    export(ANGLE_ONLY, tmp_path, "--name", "arm", "--precision", "single")
    text = """
        #include <cstdio>
        #include "arm.h"
        #include "pclf.h"
        int main() {
          pclf_memory memory;
          arm_memory other;
          double x[PCLF_STATES] = {0.1, 0, 0.02, 0}, u[PCLF_INPUTS];
          float y[ARM_STATES] = {0.1f}, v[ARM_INPUTS];
          pclf_reset(&memory);
          arm_reset(&other);
          int status = pclf_step(&memory, x, NULL, 0, u) + arm_step(&other, y, NULL, 0, v);
          std::printf("%d %.17g %.9g", status, u[0], v[0]);
        }"""
    objects = compiled(tmp_path), compiled(tmp_path, "arm")
    found = program(tmp_path, text, *objects, compiler="g++", suffix=".cpp").split()
    expected = load_controller(CART_POLE)([0.1, 0, 0.02, 0]), load_controller(ANGLE_ONLY)([0.1])
    assert list(map(float, found)) == pytest.approx([0, *np.ravel(expected)], rel=1e-6)


@pytest.mark.parametrize(
    ("path", "precision"),
    [
        *[(path, "single") for path in (MEMORY, OBSERVER, "delay", "an encoder that wraps")],
        (HULL, "double"),
    ],
)
def test_for_a_cortex_m4_it_needs_only_math_h_and_holds_no_variable(path, precision, tmp_path):
    path = governed.saved(path, tmp_path) if path in governed.DESIGNS else path
    export(path, tmp_path, "--precision", precision, safe_command=0)
    gcc, nm = (tool(f"arm-none-eabi-{name}") for name in ("gcc", "nm"))
    run(gcc, "-std=c99", *M4, *STRICT, "-Wvla", "-c", "pclf.c", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run(nm, tmp_path / "pclf.o").decode().splitlines()]
    needed = {name for kind, name in symbols if kind == "U"} - {"memset", "memcpy", "memmove"}
    if precision == "single":  # So no double creeps in, to be worked out in software.
        assert needed <= {f"{name}f" for name in MATH}
    assert all(name.rstrip("f") in MATH or name.startswith("__aeabi_") for name in needed)
    assert {kind for kind, _ in symbols} <= set("UTtr")
    assert re.findall("#include (.*)", (tmp_path / "pclf.c").read_text()) == [
        '"pclf.h"',
        "<math.h>",
    ]


def test_bad_input_gives_the_safe_command_and_says_why(tmp_path):
    export(MEMORY, tmp_path, safe_command=0.5)
    text = r"""
        #include <math.h>
        #include <stdio.h>
        #include "pclf.h"
        static pclf_memory memory;
        static void show(const double *x, const double *reference, int mode) {
          double u[1] = {NAN};
          const char *status = pclf_explain(pclf_step(&memory, x, reference, mode, u));
          printf("%s %g\n", status, u[0]);
        }
        int main(void) {
          double rest[4] = {0}, bad[4] = {0, INFINITY}, huge[4] = {1e308, 1e308, -1e308, 0};
          double far[4] = {0, 0, 1e200, 0};
          pclf_reset(&memory);
          show(NULL, NULL, 0), show(bad, NULL, 0), show(rest, NULL, -1), show(rest, NULL, 2);
          show(rest, bad, 0), show(huge, NULL, 0), show(far, NULL, 0);
          const char *late = pclf_explain(pclf_time_out(&memory, rest));
          printf("%s %g\n", late, rest[0]);
        }"""
    assert program(tmp_path, text, compiled(tmp_path)).splitlines() == [
        *["bad state 0.5"] * 2,
        *["unknown mode 0.5"] * 2,
        "bad reference 0.5",
        "no finite command 0.5",
        "running -20",
        "stale state 0.5",
    ]


def test_no_name_breaks_out_of_a_comment_or_a_string(tmp_path):
    names = ["*/ int x; /*", '"; oops("\\', "??/\n#error ??)", "θ\\\r@NAMES@ pclf_x"]
    path = edited(CART_POLE, tmp_path, ("plant", "states"), names)
    path = edited(path, tmp_path, ("plant", "modes"), ["/*/", "*\\\n/"])
    path = edited(path, tmp_path, ("plant", "name"), "*/*/ \\").rename(tmp_path / "a*\n\\.yaml")
    export(path, tmp_path, "--name", "c")
    text = """
        #include <stdio.h>
        #include "c.h"
        int main(void) {
          const char *names[] = C_STATE_NAMES;
          for (int i = 0; i < C_STATES; i++) printf("%s|", names[i]);
        }"""
    assert program(tmp_path, text, compiled(tmp_path, "c")).split("|")[:-1] == names


def test_the_header_states_dt_the_names_the_assumptions_and_the_hash(tmp_path):
    header = (export(MEMORY, tmp_path) / "pclf.h").read_text()
    digest = hashlib.sha256(MEMORY.read_bytes()).hexdigest()
    for said in ("PCLF_DT 0.02", "x: x, x_dot, theta, theta_dot", "told the present mode", digest):
        assert said in header


def test_the_header_is_about_the_operating_point_that_was_exported(tmp_path):
    def said(path, **settings):
        header = (export(path, tmp_path, safe_command=1, **settings) / "pclf.h").read_text()
        return re.sub(r"\n \* +", " ", header)

    levels = [
        re.search(r"V is at most ([\d.]+\d)", said(TRIMMED, input_trim=u))[1] for u in (12, 29)
    ]
    assert float(levels[1]) == pytest.approx(float(levels[0]) / 17**2, rel=1e-3)
    assert "told the present mode" in said(TRIMMED, input_trim=[12, 20])
    assert "leave out travel" in said(TRIMMED) and "half a turn" in said(ANGLE_ONLY)
    assert "leave that load out" in said(DATA / "described.controller.yaml")


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--name", "9lives"], 2, "must be a C name"),
        (["--name", "../up"], 2, "must be a C name"),
        (["--name", "math"], 2, "would clash"),
        (["--name", "Arm", "--ros2-control"], 2, "lower case"),
        (["--saturation", "qp"], 2, "qp is not exported"),
        (["--safe-command", "99"], 2, "outside the input limits"),
        (["--input-trim", "25"], 2, "must lie strictly inside the input limits"),
        (["--monitor-noise", "1", "2"], 2, "expected 1 or 4 numbers"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_reason(pclf, tmp_path, flags, code, message):
    status, _, err = pclf("export", CART_POLE, "-o", "out", *flags)
    assert (status, message in err, (tmp_path / "out").exists()) == (code, True, False)


def test_a_false_proof_is_not_exported(pclf, tmp_path):
    status, _, err = pclf("export", edited(CART_POLE, tmp_path, ("rate",), 0.5), "-o", "out")
    assert status == 1 and "the proof fails" in err and not (tmp_path / "out").exists()


def test_a_safe_command_that_would_drop_the_load_gets_a_warning(pclf):
    assert "would not hold the robot" in pclf("export", TRIMMED, "-o", "out")[2]
    assert not pclf("export", TRIMMED, "-o", "out", "--safe-command", "1")[2]


def test_a_file_of_the_users_is_never_replaced(pclf, write, tmp_path):
    write("int mine;", "pclf.c")
    status, _, err = pclf("export", CART_POLE, "-o", ".")
    assert status == 2 and "is not from an export" in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["int mine;"]


def test_the_ros2_control_package_is_whole_and_keeps_the_users_settings(pclf, tmp_path):
    command = ("export", ROOT / "config" / "arm.controller.yaml", "--ros2-control", "-o", "p")
    assert pclf(*command, "--name", "arm")[0] == 0
    package, config = tmp_path / "p", tmp_path / "p" / "config" / "controllers.yaml"
    settings = {k: v["ros__parameters"] for k, v in yaml.safe_load(config.read_text()).items()}
    manager, own = settings["/**/controller_manager"], settings["/**/arm_plugin"]
    assert manager["update_rate"] == 200
    assert manager["arm_plugin"]["type"] == ET.parse(package / "plugin.xml").find("class").get(
        "name"
    )
    assert ET.parse(package / "package.xml").findtext("name") == "arm_plugin"
    assert own["state_interfaces"][::6] == ["pan/position", "pan/velocity"]
    assert own["command_interfaces"] == ["JOINT/INTERFACE"] * 6
    for source in re.findall(r"src/[\w.]+", (package / "CMakeLists.txt").read_text()):
        for name in re.findall(r'#include "(.*)"', (package / source).read_text()):
            assert (package / "src" / name).is_file()
    compile((package / "launch" / "robot.launch.py").read_text(), "launch", "exec")
    config.write_text("mine")
    assert (
        "config/controllers.yaml"
        in json.loads(pclf(*command, "--name", "arm", "--json")[1])["kept"]
    )
    assert config.read_text() == "mine"
    assert "holds the package arm_plugin" in pclf(*command, "--name", "leg")[2]
    config.write_text("update_rate: 100")
    assert "now needs update_rate: 200" in pclf(*command, "--name", "arm")[2]


def test_ros2_control_needs_whole_hertz(pclf, tmp_path):
    path = edited(CART_POLE, tmp_path, ("model", "dt"), 0.03)
    assert "whole hertz" in pclf("export", path, "--ros2-control", "-o", "p")[2]


def test_the_plugins_hand_over_between_threads_never_tears_or_goes_back(tmp_path):
    export(CART_POLE, tmp_path, "--ros2-control")
    text = """
        #include <cstdio>
        #include <thread>
        #include "src/latest.hpp"
        int main() {
          pclf_plugin::Latest<std::array<long, 32>> latest;
          const long last = 200000;
          std::thread writer([&] {
            std::array<long, 32> value;
            for (long k = 1; k <= last; k++) value.fill(k), latest.put(value);
          });
          long seen = 0, wrong = 0;
          while (seen < last) {
            const auto& value = latest.get();
            wrong += value.front() < seen || value.front() != value.back();
            seen = value.front();
          }
          writer.join();
          std::printf("%ld", wrong);
        }"""
    assert program(tmp_path, text, "-std=c++17", "-pthread", compiler="g++", suffix=".cpp") == "0"


def test_the_plugin_takes_each_message_once(tmp_path):
    export(CART_POLE, tmp_path, "--ros2-control")
    messages = [  # The publisher, when it sent this in milliseconds, and whether it is new.
        ("latched", 5000, True),
        ("latched", 5000, False),  # The other subscription's copy.
        ("stream", 4990, True),  # Another computer's clock is behind.
        ("stream", 9000, True),
        ("stream", 9010, True),
        ("stream", 9000, False),  # A copy that trails a newer message.
        ("latched", 5000, False),  # Its publisher is found anew.
        ("stream", 2000, True),  # The clock has been set back.
        ("unstamped", 0, True),
        ("unstamped", 0, True),
    ]
    calls = [f'std::cout << heard.is_new("{who}", {ms * 10**6});' for who, ms, _ in messages]
    text = f"""
        #include <iostream>
        #include "src/heard.hpp"
        int main() {{
          pclf_plugin::Heard heard;
          {" ".join(calls)}
        }}"""
    found = program(tmp_path, text, "-std=c++17", compiler="g++", suffix=".cpp")
    assert [digit == "1" for digit in found] == [is_new for _, _, is_new in messages]


def test_fast_math_is_refused(tmp_path):
    export(CART_POLE, tmp_path)
    with pytest.raises(AssertionError, match="-ffast-math"):
        run(tool("gcc"), "-ffast-math", "-c", "pclf.c", cwd=tmp_path)


def test_a_header_from_another_export_does_not_compile(tmp_path):
    header = (export(CART_POLE, tmp_path, "--precision", "single") / "pclf.h").read_text()
    (export(CART_POLE, tmp_path) / "pclf.h").write_text(header)
    with pytest.raises(AssertionError, match="from another export"):
        compiled(tmp_path)
