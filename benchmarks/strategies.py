"""Time, dose and error rate of every strategy on every reference rig, from the advice."""

from bayes_support import print_heading, print_row

from halflie import Plan, load_rig
from halflie.advice import advise

HEADINGS = ("Strategy", "Time", "Speed-up", "Dose", "Wrong or missed")


def main() -> None:
    advices = [advise(Plan(load_rig(name), seed=0)) for name in ("paper", "confocal", "shaped")]
    print_heading("Rig", *HEADINGS)
    for advice in advices:
        for row in advice.rows:
            print_row([f"`{advice.rig.name}`", *map(row.cells().get, HEADINGS)])
    print()
    for advice in advices:
        print(f"- `{advice.rig.name}`. {advice.beam_model}")


if __name__ == "__main__":
    main()
