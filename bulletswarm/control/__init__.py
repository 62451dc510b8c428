"""The control stack: guidance, laws and the safety filter. Imports no simulator."""

from bulletswarm.core.registry import Registry

LAWS = Registry(  # of subclasses of `law.Law`
    "controllers",
    __name__,
    {
        "element-matching": "laws.elements.matching:ElementMatching",
        "element-translation": "laws.elements.laws:ElementTranslation",
        "element-rotation": "laws.elements.laws:ElementRotation",
        "element-scaling": "laws.elements.laws:ElementScaling",
        "element-similarity": "laws.elements.laws:ElementSimilarity",
        "element-green-strain": "laws.elements.laws:ElementGreenStrain",
        "element-neo-hookean": "laws.elements.laws:ElementNeoHookean",
        "element-accelerated": "laws.elements.accelerated:ElementAccelerated",
        "element-affine": "laws.elements.laws:ElementAffine",
        "element-dirichlet": "laws.dirichlet:ElementDirichlet",
        "element-custom": "laws.elements.laws:ElementCustom",
        "displacement": "laws.rigidity:Displacement",
        "distance": "laws.rigidity:Distance",
        "bearing": "laws.rigidity:Bearing",
        "angle": "laws.rigidity:Angle",
        "ratio": "laws.rigidity:Ratio",
        "stress": "laws.stress:Stress",
        "independent": "laws.independent:Independent",
        "dmpc": "laws.dmpc.law:DistributedMpc",
        "zero": "law:Law",
    },
)
SAFETY_FILTERS = Registry(  # of subclasses of `safety.SafetyFilter`
    "safety_filters", __name__, {"barrier": "barriers:BarrierFilter"}
)
