"""Each fault is named, with what to do."""

import datetime
import json
import shutil
import subprocess
import zipfile

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cellgauge.config import Config
from cellgauge.models.bundle import SHIPPED
from cellgauge.mqtt.embedded import free_port
from cellgauge.mqtt.tap import Arrival
from cellgauge.samples import Samples
from cellgauge.sources.native import encode
from cellgauge.tools.doctor import machine
from cellgauge.tools.doctor.listening import ListeningCheck
from tests.support import bridges
from tests.support.broker import Mosquitto, Peer, any_broker, eventually, needs_mosquitto
from tests.support.commands import run
from tests.support.site import life
from tests.support.telemetry import RATINGS, service_toml

NOW_S = 1.8e9


def doctor(folder, toml, *flags):
    """Its exit status, and the messages by check and outcome."""
    (path := folder / "cellgauge.toml").write_text(toml)
    outcome = run("doctor", "-c", path, "--json", "--listen", 0, *flags)
    found = {}
    for finding in outcome.objects[0]["findings"]:
        key = finding["check"], finding["outcome"]
        found[key] = found.get(key, "") + finding["message"]
    return outcome.status, found


def heard(*messages, batteries=(RATINGS,)):
    ear = ListeningCheck(Config.model_validate({"battery": list(batteries)}))
    for topic, payload in messages:
        ear.hear(Arrival(topic, payload, False, NOW_S))
    return list(ear.findings({}, 15))


def telemetry(samples, volts=1, amperes=1, shift_s=0):
    scaled = Samples.of(
        samples.time_s + shift_s, volts * samples.voltage_v, amperes * samples.current_a
    )
    return "cellgauge/telemetry/b", encode(scaled, binary=False)


def self_signed(folder, days):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string("CN=localhost")
    start, end = now - datetime.timedelta(1), now + datetime.timedelta(days)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, start, end)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
        .sign(key, hashes.SHA256())
    )
    pem, bare = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "cert.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, bare)
    )
    return {"certfile": folder / "cert.pem", "keyfile": folder / "key.pem"}


def test_a_sound_gateway_passes_and_a_silent_one_fails(tmp_path):
    with any_broker(tmp_path / "broker") as broker, Peer(broker.port) as peer:
        toml = service_toml(broker.port)
        status, found = doctor(tmp_path, toml, "--listen", 0.2)
        assert status == 1 and "cellgauge/telemetry/+" in found["telemetry", "fail"]
        peer.publish(*telemetry(life(1, interval_s=10.0)[:50]), retain=True)
        peer.flush()
        eventually(lambda: doctor(tmp_path, toml, "--listen", 0.3)[0] == 0)
    assert not (tmp_path / "state").exists()


def test_the_text_fits_80_columns_and_shows_stored_alerts(site):
    outcome = run("doctor", "-c", site, "--listen", 0)
    assert outcome.status == 0 and "warn alerts pack: cell 2" in outcome.text
    assert max(map(len, outcome.out.splitlines())) <= 80


def test_a_bad_config_is_a_failed_check(tmp_path):
    status, found = doctor(tmp_path, "[[battery]]\nnominal = 3")
    assert status == 1 and "battery[0].nominal: unknown key" in found["config", "fail"]


def test_faults_of_the_machine_are_all_found_in_one_run(site, tmp_path, monkeypatch):
    shutil.copytree(site.parent / "state", tmp_path / "state")
    with (tmp_path / "state/state.db").open("r+b") as store:
        store.seek(20_000)
        store.write(bytes(50_000))
    shutil.copytree(SHIPPED / "any-cell", tmp_path / "mine")
    next((tmp_path / "mine").glob("*.onnx")).write_bytes(b"cut off")
    monkeypatch.setattr(machine.time, "time", lambda: 86400.0)
    more = 'profile = "mine"\n[storage]\nsamples_mb = 1e6\nresults_mb = 1e6'
    status, found = doctor(tmp_path, service_toml(free_port(), more=more))
    assert status == 1
    assert "NTP" in found["clock", "fail"] and "storage.samples_mb" in found["disk", "warn"]
    assert "damaged" in found["store", "fail"] and "checksum" in found["bundles", "fail"]
    assert "check that it runs" in found["broker", "fail"]


@needs_mosquitto
def test_tls_and_credentials_fail_each_under_its_own_name(tmp_path):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "gw", "right"], check=True)
    settings = self_signed(tmp_path, days=10) | {"allow_anonymous": "false", "password_file": users}
    login = 'host = "localhost"\nusername = "gw"\npassword_file = "secret"\n'
    with Mosquitto(tmp_path / "broker", **settings) as broker:
        trusting = service_toml(broker.port, login + 'ca_file = "cert.pem"')
        assert "cannot read" in doctor(tmp_path, trusting)[1]["credentials", "fail"]
        secret.write_text("wrong")
        assert "check username, password" in doctor(tmp_path, trusting)[1]["credentials", "fail"]
        secret.write_text("right")
        secret.chmod(0o644)
        untrusting = service_toml(broker.port, login + "tls = true")
        assert "not trusted" in doctor(tmp_path, untrusting)[1]["tls", "fail"]
        status, found = doctor(tmp_path, trusting)
    assert status == 0 and "renew it" in found["tls", "warn"]
    assert "chmod" in found["credentials", "warn"]


@pytest.mark.parametrize(
    ("interval_s", "changes", "words"),
    [
        (5.0, {"volts": 1000}, "millivolts"),
        (5.0, {"volts": 16}, "set series"),
        (5.0, {"amperes": 1000}, "milliamperes"),
        (5.0, {"amperes": -1}, "current_sign"),
        (5.0, {"shift_s": NOW_S + 7200}, "ahead of this machine's"),
        (5.0, {"shift_s": NOW_S * 1000}, "milliseconds"),
        (120.0, {}, "too slow"),
    ],
)
def test_a_few_samples_show_a_likely_fault(interval_s, changes, words):
    findings = heard(telemetry(life(1, interval_s=interval_s)[:12], **changes))
    assert any(words in each.message for each in findings if each.outcome != "ok")


def test_a_sign_that_jumps_of_current_contradict_is_a_failure():
    samples = Samples.of(range(6), [3.7, 3.6] * 3, [0.0, 2.0] * 3)
    assert [f.outcome for f in heard(telemetry(samples)) if "current_sign" in f.message] == ["fail"]


def test_no_stretch_of_sound_telemetry_is_doubted():
    samples = life(1, interval_s=5.0)
    for first in range(0, len(samples) - 8, 5):
        assert {f.outcome for f in heard(telemetry(samples[first : first + 8]))} == {"ok"}


def test_stray_topics_get_their_preset_and_bad_payloads_their_cause():
    findings = heard(
        ("N/c0619ab/battery/512/Dc/0/Voltage", b'{"value": 52.1}'),
        ("kitchen/light", b"on"),
        ("cellgauge/telemetry/b", b'{"voltage_v": '),
    )
    by_check = {(f.check, f.outcome): f for f in findings}
    assert by_check["topics", "warn"].config == '[[source]]\npreset = "victron"'
    assert "kitchen/light" in by_check["topics", "ok"].message
    assert "neither JSON" in by_check["payloads", "fail"].message


def test_a_battery_that_matches_no_table_is_named():
    findings = heard(telemetry(life(1)[:5]), batteries=[RATINGS | {"match": "rack-*"}])
    assert "b: no ratings" in findings[-1].message


@pytest.mark.parametrize(
    "broker",
    [
        'username = "SECRET-1"\nclient_id = "SECRET-2"\npassword_file = "pw" # was SECRET-3',
        'password = "SECRET-1"\npasswd = 43214321\n[extra]\nhost = "SECRET-2"',
        'host = "mqtt://me:SECRET-1@localhost"',
        "password = SECRET-1",
        '[vehicles]\nshared_tokens = ["SECRET-1"]\nnames = { host = "SECRET-2", SECRET-3 = "bus" }',
        '[updates]\ntrusted_keys = ["SECRET-1"]',
        '[updates]\ntrusted_keys = ["ed25519:SECRET-1' + "x" * 100 + '"]',
    ],
)
def test_the_support_archive_holds_no_secret(site, tmp_path, broker):
    (tmp_path / "pw").write_text("SECRET-4")
    toml = f"state_dir = '{site.parent / 'state'}'\n" + service_toml(free_port(), broker)
    doctor(tmp_path, toml, "--archive", tmp_path / "support.zip")
    with zipfile.ZipFile(tmp_path / "support.zip") as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert not any("SECRET" in text or "43214321" in text for text in files.values())
    assert json.loads(files["findings.json"])
    if broker != "password = SECRET-1":  # which is no TOML
        assert json.loads(files["config.json"])["battery"] == [RATINGS]
        assert len(json.loads(files["status.json"])["batteries"]) == 5


def announced(bridge, *sources):
    ear = ListeningCheck(Config.model_validate({"source": list(sources)}))
    for topic, payload in bridge[0] + bridge[1]:
        ear.hear(Arrival(topic, payload, False, NOW_S))
    ear.finish(NOW_S)
    return {(f.check, f.outcome): f for f in ear.findings({}, 15)}


def test_discovery_is_suggested_for_a_battery_and_not_for_a_plug():
    found = announced(bridges.opendtu(13.2, 1.0))
    assert found["topics", "warn"].config == '[[source]]\npreset = "home-assistant"'
    assert ("topics", "warn") not in announced(bridges.plug())


def test_rival_sensors_are_named_with_the_table_that_chooses():
    sensors = [("Voltage", "V", 13.2), ("Current", "A", 1), ("Shunt current", "A", 1)]
    finding = announced(bridges.device("BMS", sensors), {"preset": "home-assistant"})[
        "sources", "warn"
    ]
    assert "'Current', 'Shunt current'" in finding.message
    assert finding.config.endswith('device = "bms"\ncurrent_a = "Current"')


def test_sparkplug_data_without_a_birth_is_no_failure_of_the_gateway():
    found = announced(([], [("spBv1.0/site/DDATA/gw/pack", b"\x18\x07")]), {"preset": "sparkplug"})
    assert "rebirth = true" in found["sources", "warn"].message
    assert ("telemetry", "warn") in found
