# Arguments of Lightning's Trainer. Others can be added, as in +trainer.max_time=00:00:10:00
max_epochs: null  # null leaves it to the model's own budget, model.steps
accelerator: auto  # cpu, gpu, or auto: a CUDA GPU if there is one
devices: 1  # a count, a list of GPU numbers, or auto; more than one trains with DDP
num_nodes: 1  # machines that train one model together
strategy: auto  # ddp is chosen for more than one device
precision: 32-true  # or bf16-mixed
enable_progress_bar: true  # shown in a terminal only
