"""A G protein-coupled receptor that signals from the membrane and from two kinds of endosome.

Ligand binds the receptor, and arrestin binds and silences the pair. Such complexes are taken into
very early endosomes, which recycle fast or mature into early endosomes. Inside an endosome the
receptor signals until it loses its ligand. After a wash-out the membrane soon falls silent, so
the cAMP that lingers is the endosomes'.

All values are illustrative, and fitted to no data. Time is in minutes, ligand in nM, and the other
amounts are molecules per cell. Size is in arbitrary units.
"""

import endosim as es

medium, membrane, cytosol = map(es.Compartment, ("medium", "membrane", "cytosol"))
very_early = es.Population("very_early", max_size=30)
early = es.Population("early", max_size=60)
ligand, arrestin, cAMP = map(es.Species, ("ligand", "arrestin", "cAMP"))
free, active, arrested = map(es.Species, ("free", "active", "arrested"))  # states of the receptor

dose = es.Parameter("dose", 10, "ligand in the medium until the wash-out")
washout = es.Parameter("washout", 20, "time of the wash-out")
receptors = es.Parameter("receptors", 2e4, "receptors on the membrane at the start")
arrestins = es.Parameter("arrestins", 1e4, "arrestins in the cytosol at the start")
k_on = es.Parameter("k_on", 0.05, "binding of ligand")
k_off = es.Parameter("k_off", 1, "loss of ligand at the membrane")
k_arrest = es.Parameter("k_arrest", 2e-5, "binding of arrestin")
k_release = es.Parameter("k_release", 0.3, "loss of arrestin at the membrane")
influx = es.Parameter("influx", 20, "new endosomes per minute")
catch = es.Parameter("catch", 0.01, "share of the arrested receptors that a new endosome takes in")
k_uncoat = es.Parameter("k_uncoat", 1, "loss of arrestin in an endosome")
k_fuse = es.Parameter("k_fuse", 1e-3, "rate at which a pair of endosomes of one kind fuses")
k_mature = es.Parameter("k_mature", 0.05, "conversion to an early endosome, per unit size")
k_fast = es.Parameter("k_fast", 0.1, "recycling of a very early endosome")
k_slow = es.Parameter("k_slow", 0.02, "recycling of an early endosome")
k_degrade = es.Parameter("k_degrade", 0.02, "degradation of an early endosome")
k_loss = es.Parameter("k_loss", 0.02, "loss of ligand in a very early endosome")
k_acid = es.Parameter("k_acid", 0.1, "loss of ligand in an early endosome, which is more acid")
v_membrane = es.Parameter("v_membrane", 1, "cAMP made by an active receptor at the membrane")
v_endosome = es.Parameter("v_endosome", 1, "cAMP made by an active receptor in an endosome")
k_pde = es.Parameter("k_pde", 1, "breakdown of cAMP")

L, B, C = medium[ligand], cytosol[arrestin], cytosol[cAMP]
R, A, D = membrane[free], membrane[active], membrane[arrested]
signalling_inside = es.Total(very_early[active]) + es.Total(early[active])


def inside(endosomes, loss, recycling):
    """What happens in both kinds of endosome."""
    name = endosomes.name.replace("_", " ")
    return [
        es.Fusion(endosomes, rate=k_fuse, oversize="block", name=f"{name} fusion"),
        es.Reaction(
            endosomes[arrested], endosomes[active] + B, k=k_uncoat, name=f"{name} uncoating"
        ),
        es.Reaction(endosomes[active], endosomes[free], k=loss, name=f"{name} ligand loss"),
        es.Recycling(endosomes, to=membrane, rate=recycling, name=f"{name} recycling"),
    ]


model = es.Model(
    "gpcr",
    processes=[
        # The medium is so large that binding does not deplete it.
        es.Reaction(R, A, rate=k_on * L * R - k_off * A, name="ligand binding"),
        es.Reaction(A + B, D, rate=k_arrest * A * B - k_release * D, name="arrestin binding"),
        es.Endocytosis(
            very_early,
            source=membrane,
            rate=influx,
            size=es.Normal(1, 0.2),
            cargo={arrested: catch * D},
            name="endocytosis",
        ),
        es.Conversion(very_early, to=early, rate=k_mature * very_early.size, name="maturation"),
        *inside(very_early, loss=k_loss, recycling=k_fast),
        *inside(early, loss=k_acid, recycling=k_slow),
        es.Degradation(early, rate=k_degrade, name="degradation"),
        es.Reaction(0, C, rate=v_membrane * A, name="membrane signal"),
        es.Reaction(0, C, rate=v_endosome * signalling_inside, name="endosomal signal"),
        es.Reaction(C, 0, k=k_pde, name="phosphodiesterase"),
        es.Event(at=washout, set={L: 0}, name="wash-out"),
    ],
    initial={L: dose, R: receptors, B: arrestins},
    observables={
        "cAMP": C,
        "surface_receptors": R + A + D,
        "active_on_membrane": A,
        "active_in_endosomes": signalling_inside,
        "very_early_count": es.Count(very_early),
        "early_count": es.Count(early),
    },
    scenarios={"control": {}, "no-endocytosis": {"influx": 0}, "tight-ligand": {"k_acid": 0.02}},
)

simulation = es.Simulation(model, times=60, solver=es.Moments())
