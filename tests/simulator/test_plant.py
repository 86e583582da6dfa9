import pytest

from simulator.behaviours import read_simulation
from simulator.copies import write_copy
from simulator.plant import Plant
from tests.support.servers import Simulator, pasarela
from tests.support.sites import load, write_site
from tests.support.waiting import wait_for


@pytest.fixture
def line():
    site = load("linea1")
    behaviours, _, problems = read_simulation(site)
    assert problems == []
    return Plant(site, behaviours)


def test_a_switch_takes_time_and_the_voltage_follows_it():
    plant = Plant(load("example"), {})
    plant.order("DV1.pos", "open")
    plant.advance(0.05)
    assert plant.values["DV1.pos"] == "moving" and plant.values["S2.volts"] > 700
    plant.advance(0.5)
    assert (plant.values["DV1.pos"], plant.values["S2.volts"]) == ("open", 0)
    assert plant.values["S3.volts"] > 700
    falling = [value for point, value in plant.take_changes() if point == "S1.volts"]
    assert len(falling) > 3 and falling == sorted(falling, reverse=True)


def test_closing_onto_an_earth_trips_the_breaker():
    plant = Plant(load("example"), {})
    plant.order("CC2.pos", "closed")
    plant.advance(1)
    assert (plant.values["DUR1.pos"], plant.values["S1.volts"]) == ("open", 0)


def test_a_substations_load_moves_to_its_neighbour_when_its_feeder_opens(line):
    assert line.values["DV_GOM.amps"] == line.values["DV_BAL.amps"] > 0
    line.order("SEAT.F_GOM.pos", "open")
    line.advance(0.5)
    values = line.values
    assert (values["SR_GOM.ok"], values["DV_GOM.amps"], values["SEAT.F_GOM.kw"]) == (False, 0, 0)
    assert values["DV_BAL.amps"] > values["S2.return"] > 0  # it feeds the stretch too


def test_energy_counts_the_power(line):
    before = line.values["SEAT.L1.kwh"]
    line.advance(60)
    assert line.values["SEAT.L1.kwh"] - before == pytest.approx(
        line.values["SEAT.L1.kw"] / 60, rel=0.3
    )


def test_a_site_with_field_addresses_is_served_only_as_a_copy(tmp_path):
    devices = {
        "d": {"protocol": "modbus", "host": "plc.invalid"},
        "s": {"protocol": "modbus", "serial": "/dev/ttyS9"},
    }
    site = write_site(
        tmp_path / "real", devices, ["p,d,hr:0,int16"], mqtt={"url": "mqtt://bus.invalid"}
    )
    result = pasarela("simulate", site)
    assert result.returncode == 1 and "--copy" in result.stderr
    assert "holds a site already" in pasarela("simulate", site, "--copy", site).stderr
    copy = load(write_copy(load(site), tmp_path / "copy"))
    assert copy.mqtt is None and copy.devices["s"].rtu
    assert {device.endpoint.host for device in copy.devices.values()} == {"127.0.0.1"}


@pytest.mark.slow
def test_faults_are_injected_from_the_command_line(tmp_path):
    site = write_copy(load("example"), tmp_path)
    assert "No simulator answers" in pasarela("inject", site, "press", "EST_R1").stderr
    with Simulator(site) as simulator:
        for fault in (["press", "EST_R1"], ["open", "DV3"], ["clock", "seat", "-3600"]):
            assert pasarela("inject", site, *fault).returncode == 0
        assert pasarela("inject", site, "show", "EST.ruptor1").stdout == "true\n"
        wait_for(lambda: pasarela("inject", site, "show", "S3.volts").stdout == "0.0\n")
        wrong = pasarela("inject", site, "press", "EST_R2")
        assert wrong.returncode == 1 and 'Did you mean "EST_R1"?' in wrong.stderr
        assert "does not fit" in pasarela("inject", site, "set", "DNB1.bar", "1e9").stderr
        assert simulator.stop() == 0
