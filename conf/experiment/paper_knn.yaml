# @package _global_
# otwnet knn experiment=paper_knn: 1-NN on the paper's 92 datasets, downloading those not on disk.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selection: loo,holdout
      data: >-
        ACSF1, Adiac, AllGestureWiimoteX, AllGestureWiimoteY, AllGestureWiimoteZ, ArrowHead, Beef,
        BeetleFly, BirdChicken, Car, Chinatown, ChlorineConcentration, Coffee, Computers, Crop,
        DiatomSizeReduction, DistalPhalanxOutlineAgeGroup, DistalPhalanxOutlineCorrect,
        DistalPhalanxTW, DodgerLoopDay, DodgerLoopGame, DodgerLoopWeekend, Earthquakes, ECG200,
        ECG5000, ECGFiveDays, ElectricDevices, EOGHorizontalSignal, EOGVerticalSignal, EthanolLevel,
        FaceAll, FaceFour, FacesUCR, FiftyWords, Fish, FordA, FordB, FreezerRegularTrain,
        FreezerSmallTrain, Fungi, GesturePebbleZ1, GesturePebbleZ2, Ham, HandOutlines, Herring,
        HouseTwenty, InsectEPGRegularTrain, InsectEPGSmallTrain, InsectWingbeatSound,
        ItalyPowerDemand, LargeKitchenAppliances, Lightning2, Lightning7, Meat, MedicalImages,
        MelbournePedestrian, MiddlePhalanxOutlineAgeGroup, MiddlePhalanxOutlineCorrect,
        MiddlePhalanxTW, MixedShapesSmallTrain, MoteStrain, NonInvasiveFetalECGThorax1, OliveOil,
        OSULeaf, PhalangesOutlinesCorrect, Phoneme, PickupGestureWiimoteZ, PigAirwayPressure,
        PigArtPressure, PigCVP, PLAID, Plane, PowerCons, ProximalPhalanxOutlineAgeGroup,
        ProximalPhalanxOutlineCorrect, ProximalPhalanxTW, RefrigerationDevices, ScreenType,
        ShakeGestureWiimoteZ, ShapesAll, SmallKitchenAppliances, SonyAIBORobotSurface1,
        SonyAIBORobotSurface2, Strawberry, SwedishLeaf, Symbols, Trace, TwoLeadECG, Wafer, Wine,
        WordSynonyms, Yoga
