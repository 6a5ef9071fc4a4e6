"""The sections of a RAW file in their order, and the fields of their records, by revision.

A layout names the fields of one line as PSS/E does, up to the last that is needed:

    I=?  X=?.      a whole and a real number, which must be given
    AREA=1  R=0.   the same with a default
    CW=1:123       a code with its default, and the digits that it may be
    'NAME'         text
    'NAME'!        text in whose place a bare number shows that the line has another layout
    _              a field that is not read

Revisions before 29 follow MATPOWER's psse2mpc. Defaults follow the tables of PowerModels.jl and
PowerFlowData.jl. A 0 stands for one that depends on other data: a winding's voltage or MVA base.
"""

REVISIONS = range(23, 36)
HEADER = "IC=0:01 SBASE=100. REV=0. XFRRAT=0. NXFRAT=0."

_LINE_SHUNTS = "GI=0. BI=0. GJ=0. BJ=0. ST=1:01"


def _unread(count: int) -> str:
    return " _" * count + " "


def sections(revision: int) -> dict[str, str]:
    """The layout of a record's first line, by section."""
    modern = revision >= 34
    shunts = _switched_shunt(revision)
    in_order = [
        ("bus", True, _bus(revision)),
        ("load", revision >= 24, _load(revision)),
        ("fixed shunt", revision >= 31, "I=? 'ID' STATUS=1:01 GL=0. BL=0."),
        ("generator", True, _generator(revision)),
        ("branch", True, _branch(revision)),
        ("switching device", modern, f"I=? J=? 'CKT' X=?. RATE=0. {_unread(11)} ST=1:012"),
        ("transformer adjustment", revision < 28, f"I=? J=? 'CKT' ICONT=0 {_unread(5)} TAB=0"),
        ("transformer", revision >= 28, _transformer(revision)),
        ("area", True, "I=? ISW=0 PDES=0. PTOL=10."),
        ("two-terminal DC", True, "'NAME' MDC=0:012 RDC=?. SETVL=?. VSCHD=?. _ RCOMP=0."),
        ("VSC DC", revision >= 29, "'NAME' MDC=1:01 RDC=?."),
        ("switched shunt", revision < 31, shunts),
        ("impedance correction", True, "I=?"),
        ("multi-terminal DC", True, "'NAME' NCONV=? NDCBS=? NDCLN=? MDC=0:012"),
        ("multi-section line", True, "I=? J=? 'ID'"),
        ("zone", True, "I=?"),
        ("inter-area transfer", True, "ARFROM=? ARTO=?"),
        ("owner", True, "I=?"),  # from revision 25, but writers add it to older ones too
        ("FACTS", revision >= 26, "'NAME' I=? J=0 MODE=1"),
        ("switched shunt", revision >= 31, shunts),
        ("GNE", revision >= 32, "'NAME'"),
        ("induction machine", revision >= 33, "I=? 'ID' STATUS=1:01"),
        ("substation", modern, "I=?"),
    ]
    return {name: layout for name, present, layout in in_order if present}


def _bus(revision: int) -> str:
    kind, voltage = "IDE=1:1234", "VM=1. VA=0."
    if revision < 24:
        return f"I=? {kind} PL=0. QL=0. GL=0. BL=0. AREA=1 {voltage} 'NAME' BASKV=0. ZONE=1"
    if revision < 31:
        return f"I=? 'NAME' BASKV=0. {kind} GL=0. BL=0. AREA=1 ZONE=1 {voltage}"
    return f"I=? 'NAME' BASKV=0. {kind} AREA=1 ZONE=1 OWNER=1 {voltage} NVHI=1.1 NVLO=0.9"


def _load(revision: int) -> str:
    generation = " _ _ _ DGENP=0. DGENQ=0. DGENF=0:01" if revision >= 34 else ""
    return f"I=? 'ID' STATUS=1:01 _ _ PL=0. QL=0. IP=0. IQ=0. YP=0. YQ=0.{generation}"


def _generator(revision: int) -> str:
    added = int(revision >= 35)  # NREG, and then BASLOD
    wind = f"{_unread(8 + added)} WMOD=0" if revision >= 31 else ""
    return (
        f"I=? 'ID' PG=0. QG=0. QT=9999. QB=-9999. {_unread(8 + added)} STAT=1:01 _ "
        f"PT=9999. PB=-9999. {wind}"
    )


def _branch(revision: int) -> str:
    start = "I=? J=? 'CKT' R=0. X=?. B=0."
    if revision < 28:
        return f"{start} RATE=0. _ _ RATIO=0. ANGLE=0. {_LINE_SHUNTS}"
    if revision < 34:
        return f"{start} RATE=0. _ _ {_LINE_SHUNTS}"
    return f"{start} 'NAME'! RATE=0. {_unread(11)} {_LINE_SHUNTS}"


def _transformer(revision: int) -> str:
    units = "CW=1:0123 CZ=1:0123 CM=1:012"  # some writers put 0 for the default
    method = f"{_unread(9)} ZCOD=0:01" if revision >= 34 else ""
    return f"I=? J=? K=0 'CKT' {units} MAG1=0. MAG2=0. _ _ STAT=1:01234 {method}"


def transformer_lines(revision: int, windings: int) -> list[str]:
    """After the first: the impedances from each winding to the next, and then the windings."""
    pairs = (f"R{k}=0. X{k}=?. SBASE{k}=0." for k in range(1 if windings == 2 else 3))
    ratings, control = _unread(11 if revision >= 34 else 2), _unread(7 if revision >= 35 else 6)
    voltage = "WINDV=0. NOMV=0."
    winding = f"{voltage} ANG=0. RATE=0. {ratings} COD=0 {control} TAB=0"
    return [" ".join(pairs), *([winding, voltage] if windings == 2 else [winding] * 3)]


def _switched_shunt(revision: int) -> str:
    band = "VSWHI=1. VSWLO=1. SWREM=0"
    if revision >= 35:
        return f"I=? 'ID' MODSW=1 ADJM=0 STATUS=1:01 {band} _ RMPCT=100. 'RMIDNT' BINIT=0."
    if revision >= 32:
        return f"I=? MODSW=1 ADJM=0 STATUS=1:01 {band} RMPCT=100. 'RMIDNT' BINIT=0."
    remote = "RMPCT=100. 'RMIDNT'!" if revision >= 30 else "'RMIDNT'!" if revision >= 28 else ""
    return f"I=? MODSW=1 {band} {remote} BINIT=0."


# Sections that only describe the grid. A longer record belongs to another section.
MOST_FIELDS = {"area": 5, "zone": 2, "inter-area transfer": 4, "owner": 2}
CONVERTERS = {
    "two-terminal DC": "I=?",
    "VSC DC": "I=? TYPE=?:012 _ DCSET=?. _ ALOSS=0. BLOSS=0. MINLOSS=0. _ _ _ "
    "MAXQ=9999. MINQ=-9999.",
}
# The lists within a substation. Its terminals are not read.
SUBSTATION_PARTS = ("NI=? _ I=? STATUS=1", "NI=? NJ=? _ _ _ STATUS=1", "I=?")
