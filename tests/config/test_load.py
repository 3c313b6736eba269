import pytest

from edge_agent.config.load import load_config
from edge_agent.errors import InputError
from tests.support.sites import EXAMPLE

TEXT = EXAMPLE.read_text()
REQUIRED = TEXT[: TEXT.index("\nmodel:")]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "site.yaml")


def test_the_example_shows_the_defaults(tmp_path):
    config = load(tmp_path, REQUIRED)
    assert config == load(tmp_path, TEXT.replace("16161", "161").replace("strategy: delay", "strategy: paper"))
    assert (config.control.mode, config.topic("counts")) == ("shadow", "traffic/example/counts")
    assert (config.model.path, config.state_dir) == (tmp_path / "model.npz", tmp_path / "state")


def test_pedestrians_set_the_minimum_split_where_they_need_longer(tmp_path):
    phases = load(tmp_path, TEXT).site.intersection.phases
    assert [phases[n].min_split_s for n in (1, 2)] == [10, 23]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_usual_encoding_and_line_ending(tmp_path, encoding):
    text = TEXT.replace("id: example ", "id: Peña Blvd ").replace("\n", "\r\n")
    assert load(tmp_path, text, encoding).site.id == "Peña Blvd"


@pytest.mark.parametrize("name", ["7241", "0042", "2024-05-14", "no", "7:30"])
def test_an_id_stays_as_typed(tmp_path, name):
    assert load(tmp_path, TEXT.replace("id: example ", f"id: {name} ")).site.id == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods: 7", "perods: 7", "model.perods: unknown key. Change it to periods"),
        ("periods: 7", "periods: true", "model.periods: True is not allowed"),
        ("window_minutes: 45", "window_minutes: 7:30", "'7:30' is not allowed"),
        ("mode: shadow", "mode: live", "'live' is not allowed. It should be 'shadow' or 'active'"),
        ("asymmetry: 2", "asymmetry: .nan", "model.asymmetry: nan"),
        ("cycle: 90", "cycle: 40", "timing.cycle: 40 s is too short .* Use 57 or more"),
        ("cycle: 90", "cycle: {min: 100, max: 80}", "min 100 is above max 80"),
        ("periods: 7", "periods: '7'", "'7' is text, not a number"),
        ("cycle: 90", "cycle:", "timing.cycle: this key has no value"),
        ("cycle: 90", "cycle: 300", "300 is not a cycle"),
        ("America/Denver", "Mountain", "'Mountain' is not a time zone"),
        ("America/Denver", "America", "'America' is not a time zone"),
        ("id: example", "id: a/#", "MQTT topics"),
        ("[WBL], phase: 1", "[WBL], phase: 9", "lane_groups.WBL.phase: phase 9 is not in site.phases"),
        ("[NBL], phase: 7", "[EBT], phase: 7", "'EBT' is listed twice"),
        ("[fri], [sat], [sun]]", "[fri], [sat]]", "sun is in 0 groups"),
        ("interval_minutes: 15", "interval_minutes: 7", "7 is not supported"),
        ("grace_seconds: 180", "grace_seconds: 900", "Use under 900"),
        ("version: 1", "version: 2", "2 is not a format"),
        ("  periods: 7", "\tperiods: 7", "tab"),
        ("components: 4", "periods: 4", "'periods' appears twice"),
        ("community: public", "community: {env: NO_SUCH_VARIABLE}", "is not set"),
    ],
)
def test_an_error_names_the_line_and_the_value(tmp_path, old, new, message):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"site.yaml:{line}: .*{message}"):
        load(tmp_path, TEXT.replace(old, new, 1))


@pytest.mark.parametrize(
    ("ring", "message"),
    [
        ("[[5, 6], [7]]", "8 is in no ring"),
        ("[[5, 6], [7, 8, 1]]", "1 appears twice"),
        ("[[5, 6, 7, 8]]", "the same number"),
    ],
)
def test_rings_have_to_agree(tmp_path, ring, message):
    with pytest.raises(InputError, match=f"site.rings: .*{message}"):
        load(tmp_path, TEXT.replace("- [[5, 6], [7, 8]]", f"- {ring}"))


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "- 1",
        "[" * 5000,
        ALIASES,
        "a: &a [*a]",
        "#" * 200_000,
        "a: !!python/name:os.system",
        "a: \x01",
        "? [1]\n: 2",
    ],
    ids=range(9),
)
def test_what_is_no_site_file_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"site\.yaml"):
        load(tmp_path, text)


@pytest.mark.parametrize("source", ["hunter22", "{env: COMMUNITY}", "{file: secret}", "{credential: secret}"])
def test_a_secret_from_any_source_stays_hidden(tmp_path, monkeypatch, source):
    monkeypatch.setenv("COMMUNITY", "hunter22")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "secret").write_text("hunter22\n")
    config = load(tmp_path, TEXT.replace("community: public", f"community: {source}"))
    assert config.controller.community.get_secret_value() == "hunter22"
    assert "hunter22" not in repr(config) + config.model_dump_json()


@pytest.mark.parametrize(
    "line",
    [
        "community: [hunter22]",
        "comunity: hunter22",
        "community: *hunter22",
        "community: 'hunter22",
        "community: hunter22\n  community: x",
    ],
)
def test_an_error_never_shows_a_secret(tmp_path, line):
    with pytest.raises(InputError) as raised:
        load(tmp_path, TEXT.replace("community: public", line))
    assert "hunter22" not in str(raised.value)
