# @package _global_
# The published model on the paper's 45 UCR sets. Pass data.name=A,B for fewer.
defaults:
  - override /data: ucr
  - override /model: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.name: >-
        Adiac,Beef,CBF,ChlorineConcentration,CinCECGTorso,Coffee,CricketX,CricketY,CricketZ,
        DiatomSizeReduction,ECG200,ECGFiveDays,FaceAll,FaceFour,FacesUCR,FiftyWords,Fish,GunPoint,
        Haptics,InlineSkate,ItalyPowerDemand,Lightning2,Lightning7,Mallat,MedicalImages,MoteStrain,
        NonInvasiveFetalECGThorax1,NonInvasiveFetalECGThorax2,OliveOil,OSULeaf,
        SonyAIBORobotSurface1,SonyAIBORobotSurface2,StarLightCurves,SwedishLeaf,Symbols,
        SyntheticControl,Trace,TwoLeadECG,TwoPatterns,UWaveGestureLibraryX,UWaveGestureLibraryY,
        UWaveGestureLibraryZ,Wafer,WordSynonyms,Yoga
