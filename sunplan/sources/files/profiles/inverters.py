"""Exports of inverters and their portals."""

from sunplan.sources.files.profile import Profile

_STATISTIC = "(mittelwerte?|meanvalues?|zaehleraenderung|zahleranderung|meterchange)"

INVERTERS = (
    Profile(
        "enphase",
        "Enphase Enlighten report",
        "meter",
        marks=("datetime", "energy(produced|consumed)"),
        columns={
            "energyproduced": "pv",
            "energyconsumed": "load",
            "importedfromgrid": "import",
            "exportedtogrid": "export",
            "storedinbatteries": "charge",
            "dischargedfrombatteries": "discharge",
        },
        stamp="start",
        date_order="mdy",
        decimal="point",
        zeros_before_start=True,
    ),
    Profile(
        "solaredge",
        "SolarEdge chart export",
        "meter",
        marks=("time", "systemproduction|storagepowerpower|batterychargelevel"),
        columns={
            "solarproduction": "pv",  # with a battery, the system's production includes what that gives
            "systemproduction": "pv",
            "consumption": "load",
            "import": "import",
            "export": "export",
            "storagepowerpower": "battery",
            "batterychargelevel": "soc",
        },
        date_order="mdy",
        decimal="point",
    ),
    Profile(
        "solaredge",
        "SolarEdge API reply",
        "meter",
        marks=("solaredgedate",),
        columns={
            "solaredgedate": "time",
            "production": "pv interval",
            "consumption": "load interval",
            "purchased": "import interval",
            "feedin": "export interval",
        },
        stamp="start",
        lone_hour_is_second=True,
    ),
    Profile(
        "sma",
        "SMA inverter web interface",
        "meter",
        marks=("meteringtotwhout|gridmstotw(avg)?",),
        columns={
            "meteringtotwhout": "+pv Wh counter",  # the power is missing at night
            "gridmstotw(avg)?": "+pv W",
            "meteringgridmstotwhin": "import Wh counter",
            "meteringgridmstotwhout": "export Wh counter",
        },
        stamp="end",
        date_order="dmy",
    ),
    Profile(
        "sma",
        "SMA Sunny Explorer",
        "meter",
        marks=("gesamtertrag|totalyield",),
        preamble=r"Version CSV|^sep=",
        columns={
            "tagesertrag|dayyield": "+pv",
            "gesamtertrag|totalyield": "+pv counter",
            "leistung|power": "+pv",
        },
        stamp="end",
    ),
    Profile(
        "sma",
        "SMA Sunny Portal",
        "meter",
        marks=(f".+{_STATISTIC}",),
        columns={
            f".*(pverzeugung|pvpowergeneration|pvgeneration){_STATISTIC}": "pv interval",
            f".*(gesamtverbrauch|totalconsumption){_STATISTIC}": "load interval",
            f".*(netzbezug|externalenergysupply|gridsuppliedpower){_STATISTIC}": "import interval",
            f".*(netzeinspeisung|gridfeedin){_STATISTIC}": "export interval",
            f".*(batterieentladung|batterydischarging){_STATISTIC}": "discharge interval",
            f".*(batterieladung|batterycharging){_STATISTIC}": "charge interval",
            ".*(begrenzung|limit|spezifisch|specific).*": "ignore",
            f".*(gesamtertrag|totalyield|leistung|power){_STATISTIC}": "pv interval",
        },
        stamp="end",
    ),
    Profile(
        "fronius",
        "Fronius Solar.web report",
        "meter",
        marks=(
            "datumunduhrzeit|dateandtime",
            "gesamt(erzeugung|verbrauch|anlage)|pvproduktion|energie(vom|ins)netz.*|energie(prowechselrichter)?.+"
            "|total(production|system)|energy(from|to)grid|energyperinverter.+",
        ),
        columns={
            ".*(pro|per)kwp.*|.*mpp.*": "ignore",
            "gesamterzeugung|pvproduktion|totalproduction|pvproduction|gesamtanlage|totalsystem": "pv interval",
            "(gesamt)?verbrauch|(total)?consumption": "load interval",
            "energievomnetzbezogen|energyfromgrid": "import interval",
            "energieinsnetzeingespeist|energytogrid": "export interval",
            "energieinbatteriegespeichert|energy(in)?tobattery": "charge interval",
            "energieausbatteriebezogen|energyfrombattery": "discharge interval",
            "(stateofcharge|ladezustand).*": "soc",
            "energievomnetzbezogen.+": "import interval",
            "energieinsnetzeingespeist.+": "export interval",
            "energieinbatteriegespeichert.+": "+charge interval",
            "energieausbatteriebezogen.+": "+discharge interval",
            "(energieprowechselrichter|energyperinverter|pvproduktion|energ(ie|y)(?=symo|primo|galvo|eco|tauro|verto)).+": (
                "+pv interval"
            ),
        },
    ),
    Profile(
        "huawei",
        "Huawei FusionSolar report",
        "meter",
        marks=("statisticalperiod",),
        columns={
            "statisticalperiod": "time",
            "pvyield": "pv interval",
            "inverteryield": "pv interval",
            "totalyield": "pv counter",
            "consumption": "load interval",
            "import": "import interval",
            "export": "export interval",
            "charge": "charge interval",
            "discharge": "discharge interval",
        },
    ),
    Profile(
        "sungrow",
        "Sungrow iSolarCloud report",
        "meter",
        marks=("time", "purchasedenergy", "feedin"),
        columns={"pv": "pv", "load": "load", "purchasedenergy": "import", "feedin": "export"},
    ),
)
