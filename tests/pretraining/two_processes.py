"""One of two processes: pretrains, and leaves its weights and clips where it is run."""

import os
import sys

import torch

import coughkit
from coughkit.training.pretraining.teacher_student import TeacherStudent

prepare, after_update, clip_sums = TeacherStudent.prepare, TeacherStudent.after_update, []


def noting_clips(learner, batch):
    clip_sums.extend(batch[0].sum(1).tolist())
    return prepare(learner, batch)


def noting_weights(learner):
    after_update(learner)
    torch.save({"weights": learner.state_dict(), "clips": clip_sums}, f"{os.environ['RANK']}.pt")


TeacherStudent.prepare, TeacherStudent.after_update = noting_clips, noting_weights
print("metrics:", bool(coughkit.run(sys.argv[1], out="run").metrics))
