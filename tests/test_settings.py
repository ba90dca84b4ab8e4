import pytest
import typer
from typer.testing import CliRunner

from pulsewarden.cli.options import with_settings
from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings, load_settings


def parse(*flags, **variables):
    parsed = []
    app = typer.Typer()

    @app.command()
    @with_settings(*Settings.model_fields)
    def command(settings: Settings):
        parsed.append(settings)

    CliRunner().invoke(app, flags, env=variables, catch_exceptions=False)
    return parsed[0]


def test_a_flag_beats_its_variable_which_beats_the_default():
    assert parse().port == 8000
    assert parse(PULSEWARDEN_PORT="1").port == 1
    assert parse("--port", "2", PULSEWARDEN_PORT="1").port == 2


def test_an_empty_variable_counts_as_unset():
    assert parse(PULSEWARDEN_REDIS_URL="", PULSEWARDEN_MLLP_PORT="") == parse()


def test_lists_are_separated_by_commas():
    assert parse(PULSEWARDEN_ALLOWED_HOSTS="a.test, b.test").allowed_hosts == ("a.test", "b.test")


@pytest.mark.parametrize(
    ("name", "value"),
    [("port", "http"), ("verdict_retention_h", "0"), ("lease_s", "nan"), ("log_level", "loud")],
)
def test_a_bad_value_names_its_flag_and_variable(name, value):
    names = rf"--{name.replace('_', '-')} \(PULSEWARDEN_{name.upper()}\) is '{value}'"
    with pytest.raises(PulsewardenError, match=names):
        load_settings(**{name: value})


def test_a_tls_key_needs_its_certificate():
    with pytest.raises(PulsewardenError, match=r"^--tls-key needs --tls-cert$"):
        load_settings(tls_key="key.pem")


def test_the_redis_password_is_not_shown():
    assert "horse" not in repr(load_settings(redis_url="redis://:horse@localhost"))


def test_hours_reach_the_store_as_seconds():
    limits = load_settings(waveform_retention_h=0.5).limits
    assert (limits.waveform_retention_s, limits.verdict_retention_s) == (1800, 96 * 3600)


@pytest.mark.parametrize(("feed_h", "kept_h"), [(1, 1), (4, 2), ("unlimited", 2)])
def test_the_feed_keeps_no_verdict_that_has_expired(feed_h, kept_h):
    limits = load_settings(verdict_retention_h=2, feed_retention_h=feed_h).limits
    assert limits.feed_retention_s == kept_h * 3600


def test_every_setting_is_documented():
    """A setting's description is its text in `--help`, which is the only list of the settings."""
    assert [name for name, field in Settings.model_fields.items() if not field.description] == []
