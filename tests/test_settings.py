import pytest

from closecall import InputError, Settings, assess
from scenes import scene

# A file of format version 1 with every key. It must keep loading in every later release.
VERSION_1 = """
version = 1
horizon = 3
step = 0.05
sections = [0.5, 1]
profiles = 5
own_lane_samples = 1
neighbour_lane_samples = 1
max_routes = 2
latency = 0.2
jerk = 20.0
look_ahead = 0.8
steering_rate = 0.4
virtual_lane_width = 3.0
unavoidable_risk = 0.9
escape_tolerance = 0.01

[weights]
acceleration = 2.0
path = 0.5
acceleration_spread = 1.5
fleeting_acceleration = 2.0
caution = 0.5
path_spread = 0.7
steering_penalty = 2.0
lane_change_penalty = 4.0
oncoming_penalty = 20.0

[measures]
ttc_threshold = 1.5
rss_response = 1.0
rss_acceleration = 3.5
rss_least_braking = 3.0
rss_most_braking = 9.0
"""
DRIVERS_1 = """
[drivers]
reaction_times = [0.5, 1]
reaction_median = 0.8
reaction_spread = 0.4
braking_levels = [2, 4, 8]
braking_median = 4
braking_spread = 0.4
acceleration_spread = 1
persistence = 1
attention = 0.9
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.toml").write_text(text, encoding=encoding)
    return Settings.from_toml(tmp_path / "my.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_version_1_takes_effect(tmp_path, encoding):
    settings = read(tmp_path, VERSION_1, encoding)
    assert (settings.jerk, settings.weights.path_spread) == (20, 0.7)
    assert assess(scene({}, {"x": 30}), settings).pose_pairs == (5 * 3**2) * (5 * 3) * 60


def test_a_drivers_table_of_version_1_takes_effect(tmp_path):
    fan = assess(scene({}), read(tmp_path, VERSION_1 + DRIVERS_1)).hypotheses("ego")
    assert len(fan.probabilities) == (5 + 1 + 2 * 3) * 3**2


def test_the_supervisor_table_is_no_part_of_an_assessment(tmp_path):
    settings = read(tmp_path, "[supervisor]\nhandback_time = 3")
    assert settings.supervisor.handback_time == 3
    assert settings._criticality() == Settings()._criticality()
    assert "supervisor" not in settings._criticality()


def test_a_file_changes_only_what_it_names(tmp_path):
    settings = read(tmp_path, "[weights]\npath = 0.25")
    assert settings.weights.path == 0.25
    assert settings.replace(weights={"path": Settings().weights.path}) == Settings.published()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizn = 3", "no setting horizn; choose from .*horizon"),
        ("[weights]\npth = 1", "no setting weights.pth; choose from acceleration, path"),
        ("[supervisor]\nhold = 1", "no setting supervisor.hold; choose from .*warning_hold"),
        ("horizon = -1", "horizon is -1, but"),
        ("horizon = nan", "horizon is nan"),
        ("horizon = true", "horizon is True"),
        ("horizon = 2.01", "whole number of steps"),
        ("profiles = 2.5", "profiles is 2.5"),
        ("sections = [0.5, 0.4, 1.0]", "sections must rise"),
        ("sections = []", "sections is"),
        ("own_lane_samples = 15\nneighbour_lane_samples = 15", "546,750 hypotheses"),
        ("weights = 3", "weights is 3"),
        ("[weights]\npath = 0\nacceleration = 0", "cannot both be 0"),
        ("version = 2", "upgrade closecall"),
        ("horizon = ", "not valid TOML"),
    ],
)
def test_bad_settings_get_a_clear_error(tmp_path, text, words):
    with pytest.raises(InputError, match=f"my.toml: .*{words}"):
        read(tmp_path, text)


def test_settings_are_immutable():
    with pytest.raises(ValueError, match="frozen"):
        Settings().horizon = 3
