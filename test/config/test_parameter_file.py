"""Parameter files as people write them give the right values, or an error that names the line."""

import pytest

from ins_node.config.parameter_file import parse_assignments, read_parameter_file
from ins_node.errors import InsError

PLAIN = "initial:\n  latitude: 45  # 45° north\nimu.mount_rpy: [0, 90.0, 1e-3]\n"
VALUES = {"initial.latitude": 45, "imu.mount_rpy": [0, 90, 0.001]}


def section(name, body=PLAIN):
    return f"{name}:\n  ros__parameters:\n" + "".join(f"    {s}\n" for s in body.splitlines())


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "p.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_parameter_file(path)

    return read


OTHER = section("ekf", "frequency: 30")
LATITUDE_1 = "initial.latitude: 1"
SAME = {
    "plain": PLAIN,
    **{name: section(name) for name in ("/**", "ins_node", "/ns/ins_node", "/**/ins_node", "mine")},
    "nested namespaces": "ns:\n  " + section("ins_node").replace("\n", "\n  "),
    "among other nodes": OTHER + section("ins_node") + section("/camera/**", "fps: 30"),
    "wildcard among other nodes": OTHER + section("/**") + section("/**/amcl", "alpha: 1"),
    "name over wildcard": section("ins_node") + section("/**", LATITUDE_1),
    "own namespace": section("/a/**") + section("/b/**", LATITUDE_1) + section("/a/ins_node", ""),
    "renamed beside a wildcard": section("/**", "use_sim_time: true") + section("mine"),
    "ros's own": section("/**", PLAIN + "qos_overrides:\n  /tf:\n    depth: 1\nuse_sim_time: true"),
    "merge key": section("a", "x: &d {latitude: 1}")
    + section("ins_node", PLAIN.replace("initial:\n", "initial:\n  <<: *d\n")),
    "documents": "---\n" + PLAIN + "---\n",
    "tabs within lines": PLAIN.replace(": ", ":\t") + "\t\n",
    "crlf": PLAIN.replace("\n", "\r\n"),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "gbk")},
    "shift jis whose bytes spell a control": (
        "# ﾂ表\n".encode("shift_jis") + PLAIN.encode("cp1252")
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_give_the_same_parameters(read, form):
    assert read(SAME[form]) == VALUES


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
REFUSED = {
    "empty": ("\n", "is empty"),
    "a list": ("- 1\n", "line 1: expected 'name: value'"),
    "syntax": ("a: 1\nb: [1\n", "line 3: not valid YAML"),
    "control character": ("a: 1\nb: \x01\n", "line 2: not valid YAML"),
    "twice": ("imu:\n  rate: 1\n  rate: 2\n", "line 3: imu.rate is given twice, first on line 2"),
    "twice, dotted": ("imu:\n  rate: 1\nimu.rate: 2\n", "line 3: imu.rate is given twice"),
    "tab": ("imu:\n\trate: 1\n", r"line 2: it is indented with a tab; YAML needs spaces\.$"),
    "underscore": (section("/**").replace("__", "_"), "two underscores"),
    "no wrapper": ("ins_node:\n  vehicle: free\n", "line 2: .*ros__parameters"),
    "dedented": (section("/**") + "  vehicle: free\n", "line 6: 'vehicle' is not indented"),
    "two names": (section("a") + section("b"), "sections for /a, /b"),
    "two robots": (section("/a/ins_node") + section("/b/ins_node"), "/a/ins_node, /b/ins_node"),
    "two namespaces": (section("/a/**") + section("/b/**"), "not clear which"),
    "octal": ("initial:\n  heading: 045\n", "line 2: .*octal number 37; write 45"),
    "code page": ("frames.map: é\n".encode("cp1252"), "frames.map.*UTF-8"),
    "curly quotes": ("frames.map: \u201cmap\u201d\n", "typographic"),
    "tag": ("a: !!python/name:os.getcwd x\n", "tag"),
    "size": ("#" * (2**20 + 1), "1 MiB"),
    "nesting": ("a: " + "[" * 5000, "32 levels"),
    "cycle": ("a: &a {b: *a}\n", "32 levels"),
    "merge cycle": ("a: &a {<<: *a}\n", "32 levels"),
    "alias bomb": (BOMB, "20000 values, counting aliases"),
    "many values": ("a: [" + "1," * 400_000 + "]", "20000 values"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_unclear_files_are_refused_with_the_cause(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(InsError, match=rf"p\.yaml.*{cause}"):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InsError, match=r"absent\.yaml: No such file"):
        read_parameter_file(tmp_path / "absent.yaml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("-.5", -0.5),
        ("045.5", 45.5),
        ("090", 90),
        ("45:30", "45:30"),
        ("2024-01-01", "2024-01-01"),
        ("'045'", "045"),
        ("Off", False),
        ("null", None),
        ("m/s^2", "m/s^2"),
        ("[0,1.5, -2]", [0, 1.5, -2]),
    ],
)
def test_values(text, value):
    (read,) = parse_assignments([f"x={text}"]).values()
    assert (read, type(read)) == (value, type(value))


def test_assignments():
    items = ["a=1", "a:=2", "imu={rate: 5}", "use_sim_time=true"]
    assert parse_assignments(items) == {"a": 2, "imu.rate": 5}


@pytest.mark.parametrize("item", ["a", "=1", "a=", "a=[1", "a=#"])
def test_bad_assignments(item):
    with pytest.raises(InsError, match="--set"):
        parse_assignments([item])
