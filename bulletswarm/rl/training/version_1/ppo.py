"""Proximal policy optimisation on the robots' environment, with one policy for all robots."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from bulletswarm.core.arrays import Floats
from bulletswarm.rl.training.torch_state import arrays_of, load_arrays
from bulletswarm.rl.training.version_1.features import Features, swarm_means, with_true_state
from bulletswarm.rl.training.version_1.network import Actor, Critic
from bulletswarm.rl.training.version_1.rewards import CRASH_VALUE, shaped_rewards
from bulletswarm.rl.vector import RobotVectorEnv

_DECISION_RATE = 16.0  # Hz; exploration that is held in between moves a robot measurably
_ROLLOUT = 32  # decisions between updates
_EPOCHS = 2
_HORIZON = 2.0  # s, of the discount
_TRACE = 0.6  # s, over which an advantage sums rewards before it trusts the critic
_TEAM_WEIGHT = 1.5  # of the swarm's mean advantage, beside a robot's own
_CLIP = 0.2
_LEARNING_RATE = 4e-3  # at the start; it falls to zero
_FIRST_NOISE, _LAST_NOISE = 0.2, 0.03  # of an action
_ROUGHNESS = 0.7  # the loss for a change of action in one control step
_SMOOTHED = 8  # one row in so many counts for that


class _Decision(NamedTuple):
    """What all B robots saw and did at one time."""

    seen: Features
    known: Features  # to the critic
    senders: Tensor  # (K, B), the row of each neighbour
    codes: Tensor | None  # (m, B), what the informed robots sent
    means: Tensor  # (command size, B)
    actions: Tensor
    values: Tensor  # (B,)


class _Outcome(NamedTuple):
    """What came of a decision, for each of the B robots."""

    rewards: Tensor
    terminated: Tensor
    ended: Tensor
    sampled: slice  # some of the rows
    following: Features  # of those, one control step after the decision


class Learner:
    """PPO, one update at a time. A `central` critic sees the swarm's true state, as in MAPPO."""

    def __init__(self, robots: RobotVectorEnv, central: bool, seed: int, done: int = 0) -> None:
        """Build the networks. After `done` earlier steps, a training meets new episodes."""
        torch.set_num_threads(1)  # the networks are too small to gain from more
        torch_seed, episode_seed = np.random.SeedSequence([seed, done]).generate_state(2).tolist()
        torch.manual_seed(torch_seed)
        self.robots = robots
        self._central = central
        self._swarm_of = torch.from_numpy(robots.swarm_of)
        self._first_rows = torch.searchsorted(self._swarm_of, self._swarm_of)
        first_seed = 2**32 + (episode_seed << 24)  # far from those that `run` and `compare` fly
        self._rows, self._info = robots.reset(seed=first_seed, options={"stagger": True})
        setups = [batch.simulation.setup for batch in robots.batches]
        uses_beams = any(each.environment.obstacles or each.environment.arena for each in setups)
        batch = robots.batch
        self.actor = Actor(robots.layout, uses_beams, batch.mode, batch.runner.command_size)
        self._critic = Critic(self._features()[1])
        self._networks = nn.ModuleDict({"actor": self.actor, "critic": self._critic})
        groups = [{"params": network.parameters()} for network in self._networks.values()]
        self._optimiser = torch.optim.Adam(groups, fused=True)
        self._period = setups[0].period
        self._repeats = max(round(1 / (_DECISION_RATE * self._period)), 1)
        self.steps_per_update = _ROLLOUT * self._repeats * robots.num_envs

    def learn(self, share_left: float) -> float:
        """Collect one batch and learn from it. Returns its mean reward, as training shapes it."""
        noise = _LAST_NOISE * (_FIRST_NOISE / _LAST_NOISE) ** share_left
        for_actor, for_critic = self._optimiser.param_groups
        for_critic["lr"] = _LEARNING_RATE * share_left
        # The actor's steps shrink with the noise, to stay within the clip.
        for_actor["lr"] = for_critic["lr"] * math.sqrt(noise / _FIRST_NOISE)
        with torch.no_grad():
            decisions = [self._decide(noise)]
            outcomes = []
            for _ in range(_ROLLOUT):
                outcomes.append(self._fly(decisions[-1]))
                decisions.append(self._decide(noise))
        advantages = self._advantages([each.values for each in decisions], outcomes)
        # A robot moves its neighbours and the swarm's centre too, and should care.
        mixed = advantages + _TEAM_WEIGHT * swarm_means(advantages, self._swarm_of)
        scaled = (mixed - mixed.mean()) / (mixed.std() + 1e-8)
        for _ in range(_EPOCHS):
            for k in torch.randperm(_ROLLOUT).tolist():  # a minibatch has whole swarms
                returns = decisions[k].values + advantages[k]
                self._update(decisions[k], outcomes[k], returns, scaled[k], noise)
        return float(torch.stack([each.rewards for each in outcomes]).mean())

    @torch.no_grad()
    def act(self, rows: Floats) -> Floats:
        """The policy's actions, without exploration."""
        return self.actor(torch.from_numpy(rows)).numpy()

    def state(self) -> dict[str, Any]:
        return arrays_of(self._networks, self._optimiser)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        load_arrays(arrays, self._networks, self._optimiser)

    def _features(self) -> tuple[Features, Features]:
        """The latest inputs of the actor, and of the critic."""
        seen = self.actor.features(torch.from_numpy(self._rows))
        states = torch.from_numpy(self._info["state"])
        return seen, with_true_state(seen, states, self._swarm_of) if self._central else seen

    def _decide(self, noise: float) -> _Decision:
        seen, known = self._features()
        means = self.actor.commands(seen)
        senders = torch.from_numpy(self._info["neighbours"].T) + self._first_rows
        codes = self.actor.radio.code(seen) if self.actor.radio else None
        actions = means + noise * torch.randn_like(means)
        return _Decision(seen, known, senders, codes, means, actions, self._critic(known))

    def _fly(self, decision: _Decision) -> _Outcome:
        """Hold a decision's actions until the next, or until an episode ends."""
        columns = torch.cat([decision.actions, *self.actor.messages(decision.seen)])
        actions = columns.numpy().T.copy()
        sums, steps = np.zeros((2, len(actions)), np.float32)
        terminated, ended = np.zeros((2, len(actions)), dtype=bool)
        sampled = slice(int(torch.randint(min(_SMOOTHED, len(actions)), ())), None, _SMOOTHED)
        for step in range(self._repeats):
            before = self._info
            self._rows, _, crashed, truncated, self._info = self.robots.step(actions)
            if not step:
                following = self.actor.features(torch.from_numpy(self._rows[sampled]))
            terminated |= crashed & ~ended
            ended |= crashed | truncated
            actions[ended] = 0.0  # they were meant for the last episode
            sums += ~ended * shaped_rewards(before, self._info, self._period)
            steps += ~ended
        rewards = np.where(steps, sums / np.maximum(steps, 1), decision.values.numpy())
        return _Outcome(
            torch.from_numpy(rewards),
            torch.from_numpy(terminated),
            torch.from_numpy(ended),
            sampled,
            following,
        )

    def _advantages(self, values: list[Tensor], outcomes: list[_Outcome]) -> Tensor:
        """Generalised advantage estimation, with values on the scale of one step's reward."""
        interval = self._repeats * self._period
        discount, decay = math.exp(-interval / _HORIZON), math.exp(-interval / _TRACE)
        advantages = torch.zeros(len(values), self.robots.num_envs)
        for k, (rewards, terminated, ended, *_) in reversed(list(enumerate(outcomes))):
            # A truncated episode would have gone on much as it was.
            later = torch.where(ended, values[k], values[k + 1])
            later = torch.where(terminated, CRASH_VALUE, later)
            surprise = (1 - discount) * rewards + discount * later - values[k]
            advantages[k] = surprise + discount * decay * ~ended * advantages[k + 1]
        return advantages[:-1]

    def _update(
        self, decision: _Decision, outcome: _Outcome, returns: Tensor, scaled: Tensor, noise: float
    ) -> None:
        """Take one step on PPO's clipped objective, with the `scaled` advantages."""
        seen = decision.seen
        if radio := self.actor.radio:  # a sender learns from what its listeners do
            changes = (radio.code(seen) - decision.codes)[:, decision.senders]
            received = seen.inbox[:1]
            seen = seen._replace(inbox=torch.cat([received, seen.inbox[1:] + received * changes]))
        means = self.actor.commands(seen)
        nearer = (decision.actions - decision.means) ** 2 - (decision.actions - means) ** 2
        ratios = (nearer.sum(0) / (2 * noise**2)).clamp(max=3.0).exp()
        gain = torch.min(ratios * scaled, ratios.clamp(1 - _CLIP, 1 + _CLIP) * scaled).mean()
        jumps = self.actor.commands(outcome.following) - means[:, outcome.sampled]
        roughness = (((jumps**2).sum(0) + 1e-6).sqrt() * ~outcome.ended[outcome.sampled]).mean()
        value_loss = ((self._critic(decision.known) - returns) ** 2).mean()
        self._optimiser.zero_grad()
        (value_loss + _ROUGHNESS * roughness - gain).backward()
        nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0)
        self._optimiser.step()
