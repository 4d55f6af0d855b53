"""sunplan's own columns, and the words that tables from anywhere tend to use."""

from sunplan.schemas.file_format import QUANTITIES
from sunplan.schemas.units import CURRENCIES
from sunplan.sources.files.profiles.base import FileKind, Profile

_WHEN = "(datetime|timestamp|time|date|hour|minutes\\d+)"
_OF_A_SPAN = (
    "(interval+e?|period[eo]?|usage|reading|bill(ing)?|service|hour|time|stamp|date|datum|(uhr)?zeit|tijd(stip)?|tid"
    "|dat[ao]|fecha|heure|h?ora|cz?as|godzina|of|de|utc|local)*"
)
_FROM = "start(ing)?|beginn?(ing)?|from|von|ab|van(af)?|fran?|du?|debut|dal?|inizio|desde|inicio|od|alku"
_TO = "end(e|ing)?|to|(un)?till?|bis|tot|einde?|slutt?|au?|fine?|al|hasta|fim|do|koniec|loppu"
# Some of these words mean other things too, so they count only above a column of times.
STARTS, ENDS = (f"{_OF_A_SPAN}({words}){_OF_A_SPAN}" for words in (_FROM, _TO))
NOT_ELECTRICITY = r"(?i)(?<![^\W_])(m³|m3|therms?|ccf|gj|(erd)?ga[sz]|water|wasser|eau|ac?[qg]ua|k?varh?)(?![^\W_])"
STRUCTURE = Profile(
    "structure",
    "Columns that any layout may have",
    "meter",
    signature=(),
    columns={
        f"(utc{_WHEN}?|({_WHEN}|tid|zeit|start)utc)": "time",
        "time|timestamp|datetime|dateandtime|validtime|zeitstempel|zeitpunkt|datumzeit": "time",
        "datum(und)?uhrzeit|dateheure|dataora|datumtijd": "time",
        f"(interval|period)?start(interval|of.*)?{_WHEN}?|{_WHEN}?from|von|beginn?|van": "time",
        "localtime|timelocal|(uhr)?zeit|tijd(stip)?|tid|heure|h?ora|godzina|czas|horodate|epoch|unixtime": "time",
        "date|datum|data|fecha|dato|giorno|tag|jour|dag|readingdate|datemmddyyyy": "date",
        "enddate": "end_date",
        "(interval|period)?end(ing|of.*|datetime|timestamp|time)?(utc)?|timeto|to|until|bis|ende|tot": "end",
        "year|jahr": "year",
        "month|monat": "month",
        "day": "day",
        "hours?(ending)?|stunden?|uur|settlementperiod": "hour",
        "(time|zeit|tijd|tids)zone|tz|utcoffset": "timezone",
        "minute": "minute",
        "stepminutes|(interval|duration)?minutes|duration": "step_minutes",
        "siteid|site": "site_id",
        "meter(number|id|serial(number)?)|ean(code)?|nmi|mpan|mprn|pod|zahler(nummer|punkt)": "meter",
        "issuedat|issued|issuetime|issuedtime|forecastissued(at)?|runtime|referencetime|inittime": "issued_at",
        "publishedat|published": "published_at",
        "zone|biddingzone|spotzone|area|pricearea": "zone",
        "currency": "currency",
        "entityid|register|channel|direction|variable|metric|quantity|measurement|sensor|series": "label",
        "field|name|(read)?type?|richt[iu]ng|retning|flow": "label",
        "(read)?values?|wert|messwert|waarde|valeur|valore?|volume|reading|state|amount|menge|mængde": "value",
        "units?|uom|einheit|eenheid|unite": "unit",
    },
)

_FILLER = "total|ac|mean|avg|daily|today|lifetime|cumulative|energy|power|energie|leistung"
_ANY = f"({_FILLER}|overall|general|gesamt|strom|active|average|zahlerstand)*"
_END = f"({_FILLER}|calc|interval|counter|meter|reading|zahlerstand)*"
_BANDS = "ht|nt|day|night|dag|nacht|(on|off)?peak|shoulder|piek|dal|normaa?l|laag|hoog|hoch|nieder|low|high"
TARIFF = f"((t|tarief|tariff?)[1-4]|(tarief|tariff?)?({_BANDS})(tarief|tariff?)?)"
_IMPORT = (
    "(grid)?import(ed)?(fromgrid)?|gridsupply|gridconsumption|gridpurchases?|fromgrid|purchased|(netz)?bezug|afname"
    "|levering|prelevata|prelievo|soutirage|pobor|(drawn|consumed|received)fromgrid|vomnetzbezogen"
)
_EXPORT = (
    "(grid)?export(ed)?(togrid)?|(grid)?feedin|togrid|fedintogrid|(netz)?einspeisung|injectie|injection|teruglevering"
    "|immessa|immissione|oddanie|insnetzeingespeist|surplusgeneration|(energia)?vertida|excedentes?"
)
_METER = {
    f"{_ANY}{name}{_END}": meaning
    for name, meaning in {
        "((pv|solar)(power|energy)?(production|produktion|generation|output|yield|erzeugung|ertrag)?|production"
        "|produktion|produced|generation|generated|yield|erzeugung|ertrag|opwek|productie|produzione|produccion"
        "|generacion|producao|produksjon|produkcja|tuotanto|vyroba|termeles)": "pv",
        "((house|home|site|building)?(load|consumption|consumed|usage|demand)|(haus)?verbrauch|last|verbruik|consumo"
        "|consommation|forbru[kg](ning)?|zuzycie|kulutus|spotreba|fogyasztas|electricity|elektriciteit|home)": "load",
        f"({_IMPORT})": "import",
        f"({_EXPORT})": "export",
        # Only a grid meter has tariffs. But "consumption peak" may be a maximum, and "usage day" a total.
        f"({_IMPORT}|(consumption|usage)(?=.*tarif|t[1-4])|verbrauch|verbruik){TARIFF}": "+import",
        f"({_EXPORT}){TARIFF}": "+export",
        f"(meter)?stand{TARIFF}": "+import kWh counter",
        "electricity[12](delivered)?(dutchusers.*)?": "+import kWh",  # the registers of a P1 port
        "electricity[12]returned(dutchusers.*)?": "+export kWh",
        "net(grid|import|load|consumption)?": "net",
        "((battery)?charg(e|ed|ing)|(batterie|akku)?(be)?ladung|batterieladen)": "charge",
        "((battery)?discharg(e|ed|ing)|(batterie|akku)?(entladung|entladen)|akkuentnahme)": "discharge",
        "(battery|batterie|storage)": "battery",
        "((battery)?(soc|stateofcharge)|battery(charge)?level|ladezustand)": "soc",
        "deferrable": "deferrable",
    }.items()
}
_WEATHER = {
    "ghi|global(horizontal)?(solar)?(irradiance|radiation|irradiation)|(solar|shortwave)(radiation|rad|irradiance)"
    "|irradiance|radiation|global(strahlung|straling)|solar": "ghi W/m2",
    "dni|directnormal(irradiance|radiation)": "dni W/m2",
    "dhi|diffuse(horizontal)?(irradiance|radiation)": "dhi W/m2",
    "bhi|direct(horizontal(irradiance|radiation)|radiation)": "bhi W/m2",
    "tempair|(air|ambient|outside|outdoor|out)?temp(erature)?(out|2m)?|(luft|aussen)?temperatuu?r|drybulb": "temp_air",
    "(relative|outside|outdoor|out)?hum(idity)?(2m)?|rh|(relative)?luftfeucht(e|igkeit)": "humidity %",
    "(avg|average|mean)?wind(speed)?(10m)?|windgeschwindigkeit|windsnelheid": "wind",
    "(air|surface|station|absolute|barometric)?pressure|barometer|luftdruck|luchtdruk": "pressure",
    "(total)?cloud(cover|iness)?|bewolkung": "cloud",
    "precip(itation)?|rain(fall)?|niederschlag|neerslag": "precip",
    "snowfall|(new|fresh)snow|neuschnee(hohe)?|schneefall|sneeuwval": "snowfall",
    "snow(depth|height)|(gesamt)?schneehohe|sneeuw(hoogte|dikte)": "snow_depth",
}
_PRICE = "(dayahead|spot|market)?(price|preis|prijs|prix|pris|cena|prezzo|precio|preco|hinta)"
_PRICES = {f"{_PRICE}(eur)?": "price", f"{_PRICE}({'|'.join(CURRENCIES).lower()})": "price"}

# Parts of a key that suggest a meaning. They are too weak to read a file by, and serve for advice.
HINTS: dict[FileKind, dict[str, str]] = {
    "meter": {
        "cost|kost|pri[cjxs]|preis|charges|volt|current|reactive|max|self|eigen|direct|direkt|autocons"
        "|(pv|solar|battery)to(?!grid)|^[vi](pv|ac|dc)|^p(pv|dc)": "ignore",
        "soc$|stateofcharge": "soc",
        "export|return|terug|feed|einspeis|inje[ck]|received|surplus|sold|section2|togrid|aminus|myynti"
        "|dodavka|^(obis)?(1[01])?2(8|29)[012]$": "export",
        "pv|solar|produ|yield|generat|erzeug|ertrag|opwek|inverter|^[pe]ac": "pv",
        "load|house|home": "load",
        "import|consum|verbr|usage|deliver|bezug|afname|lever|forbru|grid|netz|energ|ele[ck]tri|section1"
        "|aplus|osto|odber|^(obis)?(1[01])?1(8|29)[012]$": "import",
    },
    "weather": {"max|min$|^hi|^lo|dew|dir": "ignore", "rad|solar|ghi": "ghi", "temp": "temp_air", "hum": "humidity"},
    "prices": {"demand|load|volume": "ignore", "pri[cjxs]|preis|cena|rrp|lmp": "price"},
}

WORDS: dict[FileKind, dict[str, str]] = {"meter": _METER, "weather": _WEATHER, "prices": _PRICES}

OWN = tuple(
    Profile(
        "sunplan",
        "sunplan's own columns",
        kind,
        signature=("time|day",),
        columns={name.replace("_", ""): name for name, one in QUANTITIES.items() if one.kind == kind} | words,
        stamp="start",
    )
    for kind, words in WORDS.items()
)
TABLES = tuple(
    Profile("table", "a table, read by its headers", kind, signature=(), columns=words) for kind, words in WORDS.items()
)
