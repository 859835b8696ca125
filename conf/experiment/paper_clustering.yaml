# @package _global_
# otwnet cluster experiment=paper_clustering: the paper's 71 datasets, downloading those not on disk.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      distance: otw,dtw
      data: >-
        Adiac, ArrowHead, Beef, BeetleFly, BirdChicken, Car, Chinatown, ChlorineConcentration,
        Coffee, Computers, Crop, DiatomSizeReduction, DistalPhalanxOutlineAgeGroup,
        DistalPhalanxOutlineCorrect, DistalPhalanxTW, Earthquakes, ECG200, ECG5000, ECGFiveDays,
        ElectricDevices, FaceAll, FaceFour, FacesUCR, FiftyWords, Fish, FordA, FordB,
        FreezerRegularTrain, FreezerSmallTrain, Fungi, Ham, Herring, InsectEPGRegularTrain,
        InsectEPGSmallTrain, InsectWingbeatSound, ItalyPowerDemand, LargeKitchenAppliances,
        Lightning2, Lightning7, Meat, MedicalImages, MelbournePedestrian,
        MiddlePhalanxOutlineAgeGroup, MiddlePhalanxOutlineCorrect, MiddlePhalanxTW, MoteStrain,
        NonInvasiveFetalECGThorax1, NonInvasiveFetalECGThorax2, OliveOil, OSULeaf,
        PhalangesOutlinesCorrect, Plane, PowerCons, ProximalPhalanxOutlineAgeGroup,
        ProximalPhalanxOutlineCorrect, ProximalPhalanxTW, RefrigerationDevices, ScreenType,
        ShapesAll, SmallKitchenAppliances, SonyAIBORobotSurface1, SonyAIBORobotSurface2, Strawberry,
        SwedishLeaf, Symbols, Trace, TwoLeadECG, Wafer, Wine, WordSynonyms, Yoga
