"""Samples wait for a broker that is away, up to a bound."""

import threading
from contextlib import contextmanager

from cellgauge.bridge.uplink import KEPT_SAMPLE_BYTES, Uplink
from cellgauge.samples import Samples
from tests.support.broker import Peer, Proxy, eventually

TELEMETRY = "cellgauge/telemetry/+"


@contextmanager
def sending(uplink):
    thread = threading.Thread(target=uplink.run, daemon=True)
    thread.start()
    yield uplink
    uplink.stop()
    thread.join()


def add(uplink, times_s, battery="b"):
    for time_s in times_s:
        uplink.add(battery, Samples.of(time_s, 53.0, 1.0))


def times(peer, battery="b"):
    return [t for batch in peer.received(f"cellgauge/telemetry/{battery}") for t in batch["time_s"]]


def test_nothing_is_lost_or_reordered_when_the_link_breaks_with_samples_in_flight(port):
    with Peer(port, TELEMETRY) as peer, Proxy(port) as link, sending(Uplink(link.config)) as uplink:
        add(uplink, range(10))
        peer.wait_for(lambda: len(times(peer)) == 10)
        link.swallow_upstream = True
        add(uplink, range(10, 20))
        eventually(lambda: not uplink._waiting)
        link.cut()
        add(uplink, range(20, 2000))
        add(uplink, range(5), "other")
        link.restore()
        peer.wait_for(lambda: times(peer, "other"))
        assert list(dict.fromkeys(times(peer))) == list(range(2000))


def test_a_full_queue_loses_its_oldest_and_says_so(port, caplog):
    with Peer(port, TELEMETRY) as peer, Proxy(port) as link:
        link.cut()
        with sending(Uplink(link.config, queue_bytes=100 * KEPT_SAMPLE_BYTES)) as uplink:
            add(uplink, range(250))
            assert uplink.unsent == 100
            link.restore()
            assert peer.wait_for(lambda: times(peer)) == list(range(150, 250))
    assert caplog.text.count("the oldest samples are lost") == 1


def test_a_backlog_fits_a_broker_that_takes_only_small_packets(mosquitto):
    broker = mosquitto(max_packet_size=1000)
    uplink = Uplink(broker.config)
    add(uplink, range(300))
    with Peer(broker.port, TELEMETRY) as peer, sending(uplink):
        peer.wait_for(lambda: len(times(peer)) >= 300)
    assert times(peer) == list(range(300))


def test_an_acl_that_forbids_telemetry_is_named_and_the_samples_are_kept(
    mosquitto, tmp_path, caplog
):
    (tmp_path / "acl").write_text("topic read cellgauge/#\n")
    with sending(Uplink(mosquitto(acl_file=tmp_path / "acl").config)) as uplink:
        add(uplink, range(3))
        eventually(lambda: "check its ACL" in caplog.text)
    assert uplink.unsent == 3


def test_it_gives_up_on_a_login_whose_session_is_the_services(mosquitto):
    broker = mosquitto(use_username_as_clientid="true")
    config = broker.config.model_copy(update={"username": "gateway"})
    login = {"client_id": "service", "configure": lambda client: client.username_pw_set("gateway")}
    with Peer(broker.port, **login), sending(Uplink(config)) as uplink:
        assert "of its own" in str(eventually(lambda: uplink.fatal))
