"""Centralized AC-OPF against the optima in PGLib's BASELINE.md, which has five digits."""

import sys

from common import pglib, published_optima, short

import gridclear as gc


def main() -> None:
    optima = published_optima()
    names = pglib(3000) + pglib(300, "__api") + pglib(300, "__sad")
    exceptions = []
    for name in names:
        result = gc.solve(gc.models.ac_opf(gc.load_case(name)))
        print(short(name), result.objective, f"{result.seconds:.1f} s", file=sys.stderr)
        last_digit = 10.0 ** (int(optima[name].partition("e")[2]) - 4)
        if not abs(result.objective - float(optima[name])) <= 0.51 * last_digit:
            found = f"{result.objective:.5e}" if result.succeeded else result.message
            exceptions.append(f"{short(name)}: {found} against {optima[name]}")
    print(f"{len(names) - len(exceptions)} of {len(names)} match.", *exceptions, sep="\n- ")


if __name__ == "__main__":
    main()
