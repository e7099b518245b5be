"""The released config keys, through `check-config` on the files in releases/."""

import subprocess

import pytest
from harness import BINARY
from released import RELEASES, assert_kept, promised

SAMPLES = sorted(RELEASES.glob("*.toml"))


@pytest.fixture
def complaint(tmp_path, certificate, secret):
    """What `check-config` has against a config, or None."""
    (tmp_path / "url").write_text("http://127.0.0.1:8080/hook")

    def check(text):
        (tmp_path / "phiwatch.toml").write_text(text)
        command = [BINARY, "check-config", "phiwatch.toml"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
        return None if done.returncode == 0 else done.stderr

    return check


def sample_with(key, value):
    """The first sample that uses a dotted key, with another value for it."""
    for sample in SAMPLES:
        lines = sample.read_text().splitlines()
        prefix = ""
        for number, line in enumerate(lines):
            name = line.partition(" = ")[0]
            if line.startswith("["):
                prefix = line.strip("[]") + "."
            elif prefix + name == key:
                lines[number] = f"{name} = {value}"
                return "\n".join(lines)
    raise AssertionError(f"{key} is listed, but no config in {RELEASES} uses it")


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.stem)
def test_a_config_with_every_released_key_is_valid(sample, complaint):
    error = complaint(sample.read_text())
    assert error is None, f"releases/{sample.name} is no longer accepted:\n{error}"


def test_no_key_is_ignored(complaint):
    def refuses_nonsense(key):
        return complaint(sample_with(key, "[[true]]")) is not None

    assert_kept("config keys", promised("config-key"), refuses_nonsense)


def test_no_value_of_a_key_has_gone(complaint):
    for key, value in promised("config-value"):
        error = complaint(sample_with(key, value))
        assert error is None, f"a config with {key} = {value} is no longer accepted:\n{error}"
