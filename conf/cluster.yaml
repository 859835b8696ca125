defaults:
  - _self_
  - data: GunPoint
  - logger: none
  - experiment: null

distance: otw  # otw, dtw or euclidean, which are agglomerative; or sliding, usually the best
linkage: ward  # ward, complete, average or single; sliding has none
n_clusters: null  # null is the number of classes
max_series: auto  # a larger dataset is sampled down to this many; auto is 500, or all for sliding
window: 0.05  # OTW: samples, a share of the length, or null for all
waste_cost: 1.0  # OTW: the price of mass left over at the end
beta: 0.0  # OTW: smoothing of the absolute value
split_sign: false  # OTW: transport positive and negative parts separately
band: 0.05  # DTW: samples, a share of the length, or null for no limit
choose_with_labels: false  # try many settings and linkages, keep the best score: a ceiling, not a result
seed: 0  # fixes the sample, and the prototypes of sliding
output_dir: null  # null makes a new folder under outputs/
resume: false  # skip what has finished
