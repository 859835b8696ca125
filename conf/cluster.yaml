defaults:
  - _self_
  - data: GunPoint
  - logger: none
  - experiment: null

distance: otw  # otw, dtw, soft_dtw or euclidean; or sliding, usually the best
method: auto  # agglomerative or kmeans; auto is agglomerative, except for soft_dtw and sliding
linkage: ward  # agglomerative: ward, complete, average or single
n_init: auto  # kmeans: the number of starts; auto is 4, or 10 for sliding
n_clusters: null  # null is the number of classes; auto takes the number with the best silhouette
max_clusters: 10  # the most that n_clusters=auto tries
max_series: auto  # a larger dataset is sampled down to this many; auto is 500, or all for kmeans
window: 0.05  # OTW: samples, a share of the length, or null for all
waste_cost: 1.0  # OTW: the price of mass left over at the end
beta: 0.0  # OTW: smoothing of the absolute value
split_sign: false  # OTW: transport positive and negative parts separately
band: 0.05  # DTW and Soft-DTW: samples, a share of the length, or null for no limit
gamma: 1.0  # Soft-DTW: the smoothing
choose_with_labels: false  # try many settings and linkages, keep the best score: a ceiling, not a result
seed: 0  # fixes the sample, the starts of kmeans and the prototypes of sliding
output_dir: null  # null makes a new folder under outputs/
resume: false  # skip what has finished
