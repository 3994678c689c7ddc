import pytest

from device.recording.protocol import BUILT_IN
from device.service.settings import BoxSettings, LiveSettings, load_settings
from wavefive_base.errors import InputError


def test_paths_count_from_the_file_and_flags_win(tmp_path):
    path = tmp_path / "box.toml"
    path.write_text('source = "sim:deaf"\ndata = "card"\nprotocol = "p.toml"\n[pins]\nbutton = 4\n')
    (tmp_path / "p.toml").write_bytes((BUILT_IN / "classic.toml").read_bytes())
    settings = load_settings(path, source="sim:normal", uart=None)
    assert (settings.source, settings.data, settings.pins.button) == ("sim:normal", str(tmp_path / "card"), 4)
    assert LiveSettings(settings).protocol.name == "classic"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("sorce = 'x'", "sorce"),
        ("[pins]\nbuton = 4", "buton"),
        ("[pins]\nready = 17", "both on pin 17"),
        ("[limits]\nattempts = 0", "attempts"),
        ("[limits]\nelectrode_kohm = nan", "electrode_kohm"),
        ("barcode = 'reader'", "serial:DEVICE"),
        ("barcode = 'serial:a'\nuart = 'a'", "share a port"),
        ("data = ''", "data"),
        ("display = 'oled'", "ssd1306:/dev/i2c-1"),
        ("badge = '*'", "wristbands"),
        ("source = 'sim:normal'\nprotocol = 'assr'", "no verdict"),
        ("source = 'usb'", "no source"),
        ("", "no amplifier is named"),
    ],
)
def test_bad_settings_are_refused_by_name(box, tmp_path, text, named):
    (tmp_path / "box.toml").write_text(text)
    done = box("run", "--settings", tmp_path / "box.toml", "--socket", tmp_path / "s")
    assert done.returncode == 2
    assert named in done.stderr


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("attempts", "2.5"),
        ("attempts", "11"),
        ("electrode_kohm", "7,5"),
        ("electrode_kohm", "nan"),
        ("require_identifier", "maybe"),
        ("protocol", str(BUILT_IN / "classic.toml")),
        ("source", "sim:normal"),
    ],
)
def test_a_bad_change_leaves_everything_as_it_was(tmp_path, key, text):
    live = LiveSettings(BoxSettings(data=str(tmp_path)))
    before = live.values()
    with pytest.raises(InputError):
        live.change(key, text)
    assert live.values() == before and not list(tmp_path.iterdir())


def test_changes_can_be_undone_and_damaged_ones_are_reported(tmp_path):
    base = BoxSettings(data=str(tmp_path))
    live = LiveSettings(base)
    live.change("protocol", "classic")
    live.change("electrode_kohm", "7.5")
    live.change("protocol", "default")
    again = LiveSettings(base)
    assert (again.protocol.name, again.limits.electrode_kohm) == ("newborn", 7.5)
    path = tmp_path / "settings.json"
    path.write_text(path.read_text().replace("7.5", "9.5"))
    damaged = LiveSettings(base)
    assert damaged.limits == base.limits and "checksum" in damaged.trouble
