import pytest

from blocks import Diagram, Experiment, InputError, Noise, Problem, Ramp
from scenarios import study


def ramp(slope):
    d = Diagram()
    d.add("ramp", Ramp(slope))
    d.add("noise", Noise(1.0))
    return d


def measures(result):
    return {"cost": result["noise.y"].sum(), "$peak^$": result["ramp.y"].max()}


def test_a_diagram_needs_no_seed_and_any_measure_can_be_plotted():
    done = study(ramp, seeds=2, sweep={"slope": [1, 2]}, steps=4, cost=measures, jobs=1)
    assert [row["cost"] for row in done.rows[::2]] == [
        ramp(1).run(4, seed)["noise.y"].sum() for seed in (0, 1)
    ]
    plot = done.plot_sweep(measure="$peak^$")
    plot.figure.canvas.draw()
    assert plot.artists["diagram"].get_xydata().tolist() == [[1, 3], [2, 6]]
    assert plot.ax.get_ylabel() == "median $peak^$"
    with pytest.raises(InputError, match="'peek' was not measured"):
        done.plot_sweep(measure="peek")


@pytest.mark.parametrize("seeds", [2, [3]])
def test_an_experiment_must_still_be_given_the_seed(seeds):
    def make(pole):
        return Experiment(Problem([[pole]]), "fixed", actuators=1, steps=2)

    with pytest.raises(InputError, match="function of the seed"):
        study(make, seeds=seeds, sweep={"pole": [0.5]}, jobs=1)
