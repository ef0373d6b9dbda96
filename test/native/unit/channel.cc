// ChannelCell on real threads. Its races are explored in ../model/channel.cc.
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "core/channel/channel_cell.h"
#include "fixtures.h"
#include "harness.h"

using namespace cells;
using namespace std::chrono_literals;

namespace {

// Repeats `call` until it is not kBusy. Depending on `way`, it polls, blocks in slices, or parks an event
// loop's waiter, and some of those waits are cancelled and begun again.
template <class Call>
ChannelOutcome persist(ChannelCell& channel, ThreadId thread, uint64_t way, Call call) {
  BlockingWaiter blocking(thread);
  LoopWaiter loop(thread);
  ChannelOutcome outcome = call({.ignores_reservation = way == 0});
  for (unsigned round = 0; outcome == ChannelOutcome::kBusy; ++round) {
    if (way < 2) {
      outcome = call({&blocking, sync::Clock::now() + (way == 0 ? 20us : 24h)});
      if (round % 2 == 0) channel.cancel(blocking);
    } else if ((outcome = call({&loop, never()})) == ChannelOutcome::kBusy) {
      way == 2 && round == 0 ? channel.cancel(loop) : void(loop.await_message(never()));
    }
  }
  return outcome;
}

size_t number_in(const Message& message) {
  double number = 0;
  std::memcpy(&number, message.value()->bytes().data(), sizeof number);
  return static_cast<size_t>(number);
}

}  // namespace

TEST("every job is done once or set aside, however threads send, wait, fail and end") {
  constexpr unsigned kSenders = 2;
  constexpr uint64_t kAttempts = 2;
  const size_t each = harness::rounds(5'000);
  ChannelCell channel({.capacity = 4, .max_attempts = kAttempts, .backoff = {0.01, 0.01}});
  const RunningMonitor monitor;
  // Plain, so two threads that run one job at once are a race.
  std::vector<unsigned> runs(kSenders * each);
  std::vector<unsigned> ends(kSenders * each);
  std::atomic<unsigned> sending = kSenders;

  const auto send = [&](unsigned thread, auto& random) {
    for (size_t index = (thread - 1) * each; index < thread * each; ++index) {
      auto message = std::make_unique<Message>(Item(encoded(static_cast<double>(index))),
                                               static_cast<int32_t>(random() % 3));
      const Time delay = random() % 8 == 0 ? 0.02 : 0;
      const auto call = [&](const ChannelCell::Caller& caller) {
        return channel.send(message, caller, delay);
      };
      CHECK(persist(channel, thread, random() % 4, call) == ChannelOutcome::kDone);
    }
    if (--sending == 0) channel.close();
  };
  const auto consume = [&](unsigned thread, auto& random) {
    for (;;) {
      ChannelCell::Received received{{}, std::make_unique<Delivery>(DeliveryKind::kJob, thread)};
      const auto call = [&](const ChannelCell::Caller& caller) {
        return channel.receive(received, caller, [](const Message& /*first*/) { return true; });
      };
      if (persist(channel, thread, random() % 4, call) == ChannelOutcome::kClosed) return;
      const Message& job = *received.delivery->message;
      CHECK(runs[number_in(job)]++ == job.failures() && job.failures() < kAttempts);
      if (random() % 4 == 0) {
        channel.abandon({received.delivery.release()});
      } else {
        ++ends[number_in(job)];
        channel.settle(std::move(received.delivery), Settlement::kDone);
      }
    }
  };
  harness::on_threads(kSenders + 3, [&](unsigned thread) {
    auto random = harness::generator(thread);
    thread <= kSenders ? send(thread, random) : consume(thread, random);
  });

  auto failed = std::make_unique<Delivery>(DeliveryKind::kFailed, 1);
  CHECK(channel.take_all(*failed));
  while (!failed->unread.empty()) {
    const Message& job = failed->read_next();
    CHECK(job.failures() == kAttempts);
    ++ends[number_in(job)];
  }
  channel.settle(std::move(failed), Settlement::kDone);
  for (const unsigned count : ends) CHECK(count == 1);
}

namespace {

using Summary = std::vector<std::tuple<double, Stage, int32_t, uint32_t>>;

Summary summary_of(ChannelSnapshot& snapshot) {
  snapshot.sort();
  Summary summary;
  for (const JobCopy& job : snapshot.jobs) {
    summary.emplace_back(job.item.number(), job.position.stage, job.position.priority, job.failures);
  }
  return summary;
}

void take_whole(ChannelCell& channel, ChannelSnapshot& snapshot) {
  channel.begin_snapshot(snapshot);
  while (!channel.continue_snapshot(snapshot)) {
  }
}

// Makes random changes of every kind to a channel, on one thread.
struct Churn {
  static constexpr Time kHour = 3'600'000;

  Churn() = default;
  Churn(const Churn&) = delete;
  Churn& operator=(const Churn&) = delete;
  ~Churn() {
    for (auto& job : running) channel.settle(std::move(job), Settlement::kDone);
  }

  void send(uint64_t random) {
    auto message = std::make_unique<Message>(Item(++sent), static_cast<int32_t>(random % 31) - 15);
    channel.send(message, {}, random % 4 == 0 ? kHour * static_cast<Time>(random % 7) : 0);
  }

  void step(uint64_t choice, uint64_t random) {
    if (choice < 30) return send(random);
    if (choice < 60) {
      ChannelCell::Received received{{}, std::make_unique<Delivery>(DeliveryKind::kJob, 1)};
      const auto outcome = channel.receive(received, {}, [](const Message& /*first*/) { return true; });
      if (outcome == ChannelOutcome::kDone) running.push_back(std::move(received.delivery));
    } else if (choice < 90 && !running.empty()) {
      std::swap(running[random % running.size()], running.back());
      if (choice < 70) channel.settle(std::move(running.back()), Settlement::kDone);
      if (choice >= 70) channel.fail(std::move(running.back()), {.wait = choice < 80 ? 0 : kHour});
      running.pop_back();
    } else if (choice == 90) {
      channel.advance_clock(kHour);
    }
  }

  ChannelCell channel{{.max_attempts = 2, .max_failed = 20}};
  std::vector<std::unique_ptr<Delivery>> running;
  double sent = 0;
};

// The channel grows by a constant factor in each round, so a long run repeats this and adds no rounds.
template <typename Random>
void compare_snapshots(Random& random) {
  Churn churn;
  for (uint64_t count = 0; count < 5 * tuning::kSnapshotBatch + 50; ++count) churn.send(random());
  for (size_t round = 0; round < 10; ++round) {
    ChannelSnapshot at_once;
    ChannelSnapshot in_steps;
    ChannelSnapshot cancelled;
    take_whole(churn.channel, at_once);
    churn.channel.begin_snapshot(in_steps);
    churn.channel.begin_snapshot(cancelled);
    do {
      for (uint64_t count = 0; count < tuning::kSnapshotBatch; ++count) churn.step(random() % 100, random());
    } while (!churn.channel.continue_snapshot(in_steps));
    churn.channel.cancel_snapshot(cancelled);
    CHECK(!at_once.jobs.empty() && summary_of(in_steps) == summary_of(at_once));
  }
}

}  // namespace

TEST("a snapshot that is taken in steps, while the channel changes, equals one that is taken at once") {
  auto random = harness::generator(1);
  for (size_t run = 0; run < harness::rounds(1); ++run) compare_snapshots(random);
}

TEST("a drain that goes back changes nothing, and restored jobs keep their order even past the capacity") {
  auto random = harness::generator(2);
  Churn churn;
  for (unsigned count = 0; count < 500; ++count) churn.send(random());
  for (unsigned count = 0; count < 2000; ++count) churn.step(random() % 100, random());
  // This also makes ready all that is due.
  const ChannelStats stats = churn.channel.stats();
  ChannelSnapshot before;
  take_whole(churn.channel, before);
  before.sort();

  // Checks the order against the snapshot's.
  const auto drain_and_put_back = [&](ChannelCell& channel, bool has_running) {
    auto drain = std::make_unique<Delivery>(DeliveryKind::kDrain, 1);
    CHECK(channel.take_all(*drain));
    for (const JobCopy& job : before.jobs) {
      const Stage stage = job.position.stage;
      if (stage == Stage::kFailed || (stage == Stage::kRunning && !has_running)) continue;
      const Message& message = drain->read_next();
      CHECK(message.copy().number() == job.item.number() && message.failures() == job.failures);
    }
    CHECK(drain->unread.empty());
    channel.settle(std::move(drain), Settlement::kUndelivered);
  };
  drain_and_put_back(churn.channel, false);
  drain_and_put_back(churn.channel, false);

  ChannelCell copy({.capacity = 1});
  CHECK(copy.restore(before.jobs));
  drain_and_put_back(copy, true);
  CHECK(stats.failed != 0 && copy.stats().failed == stats.failed && copy.stats().bytes == stats.bytes);
}

TEST("the end of a large channel leaves the freeing to the background thread") {
  static Runnable* started = nullptr;
  Background background([](Runnable& work) noexcept { return started = &work, true; });
  const Ref<Value> value = encoded(1);
  {
    ChannelCell channel({}, &background);
    for (size_t count = 0; count <= tuning::kCallerFrees; ++count) {
      auto message = std::make_unique<Message>(Item(value));
      channel.send(message, {});
    }
  }
  CHECK(started != nullptr && value->strong_count() == tuning::kCallerFrees + 2);
  started->run();
  CHECK(value->strong_count() == 1);
}
