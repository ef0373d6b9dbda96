// ChannelCell: each message reaches one receiver, no wake-up is lost, and a job survives its thread.
#include <cstdint>
#include <memory>

#include "core/channel/channel_cell.h"
#include "scenario.h"

using namespace cells;
using Outcome = ChannelOutcome;
using Caller = ChannelCell::Caller;
using Received = ChannelCell::Received;

namespace {

constexpr Caller kTry{.ignores_reservation = true};
// What receive() gives once the channel is closed and idle.
constexpr int kEnded = 0;

// A channel of positive numbers. Its methods repeat the calls that the binding makes.
struct Numbers {
  explicit Numbers(uint64_t capacity, uint64_t max_attempts = 3, Time backoff = 0)
      : cell({.capacity = capacity, .max_attempts = max_attempts, .backoff = {backoff, backoff}}) {}

  Outcome offer(int number, const Caller& caller, Time delay = 0, int32_t priority = 0) {
    auto message = std::make_unique<Message>(Item(static_cast<double>(number)), priority);
    return cell.send(message, caller, delay);
  }

  Outcome send(ThreadId thread, int number) {
    BlockingWaiter waiter(thread);
    return offer(number, {&waiter, kForever});
  }

  Outcome poll(Received& received, const Caller& caller) {
    return cell.receive(received, caller, [](const Message& /*first*/) { return true; });
  }

  int receive(ThreadId thread) {
    BlockingWaiter waiter(thread);
    Received received;
    return poll(received, {&waiter, kForever}) == Outcome::kDone ? number_in(*received.message) : kEnded;
  }

  int receive_async(LoopWaiter& waiter) {
    Received received;
    Outcome outcome{};
    while ((outcome = poll(received, {&waiter, kForever})) == Outcome::kBusy) waiter.await_message();
    return outcome == Outcome::kDone ? number_in(*received.message) : kEnded;
  }

  void park(LoopWaiter& waiter) {
    Received received;
    CHECK(poll(received, {&waiter, kForever}) == Outcome::kBusy);
  }

  // Null once the channel is closed and idle.
  std::unique_ptr<Delivery> take_job(ThreadId thread) {
    BlockingWaiter waiter(thread);
    Received received{{}, std::make_unique<Delivery>(DeliveryKind::kJob, thread)};
    return poll(received, {&waiter, kForever}) == Outcome::kDone ? std::move(received.delivery) : nullptr;
  }

  // What the handle table does with a job when its thread ends.
  void end_thread_of(std::unique_ptr<Delivery> job) { cell.abandon({job.release()}); }

  static int number_in(const Message& message) { return static_cast<int>(message.copy().number()); }

  ChannelCell cell;
};

}  // namespace

// ---- Values

SCENARIO("one sender's values arrive in order through a channel that is always full or empty", 4) {
  Numbers numbers(1);
  concurrently([&] { numbers.send(1, 1), numbers.send(1, 2), numbers.send(1, 3); },
               [&] {
                 LoopWaiter waiter(2);
                 CHECK(numbers.receive(2) == 1 && numbers.cell.state().size <= 1);
                 CHECK(numbers.receive_async(waiter) == 2 && numbers.receive(2) == 3);
               });
}

SCENARIO("each value reaches exactly one of two receivers", 2) {
  Numbers numbers(1);
  int blocking = 0;
  int async = 0;
  concurrently([&] { numbers.send(1, 1); }, [&] { numbers.send(2, 2); },
               [&] { blocking = numbers.receive(3); },
               [&] {
                 LoopWaiter waiter(4);
                 async = numbers.receive_async(waiter);
               });
  CHECK(blocking + async == 3 && blocking * async == 2 && numbers.cell.state().size == 0);
}

SCENARIO("a value wakes one receiver and not all", 0) {
  Numbers numbers(2);
  LoopWaiter first(1);
  LoopWaiter second(2);
  numbers.park(first), numbers.park(second);
  numbers.offer(1, kTry);
  CHECK(first.has_message() && !second.has_message());
  numbers.cell.cancel(first), numbers.cell.cancel(second);
}

// ---- Waiters that leave

SCENARIO("a receiver that is cancelled passes its wake-up on", 4) {
  Numbers numbers(1);
  LoopWaiter cancelled(1);
  numbers.park(cancelled);
  concurrently([&] { numbers.cell.cancel(cancelled); }, [&] { numbers.offer(7, kTry); },
               [&] { CHECK(numbers.receive(3) == 7); });
}

SCENARIO("a sender that is cancelled has sent nothing, and passes its wake-up on", 4) {
  Numbers numbers(1);
  LoopWaiter cancelled(1);
  numbers.offer(1, kTry);
  CHECK(numbers.offer(2, {&cancelled, kForever}) == Outcome::kBusy);
  concurrently([&] { numbers.cell.cancel(cancelled); }, [&] { numbers.send(2, 3); },
               [&] { CHECK(numbers.receive(3) == 1 && numbers.receive(3) == 3); });
}

SCENARIO("the monitor passes a stalled receiver's wake-up on", 3) {
  Numbers numbers(1);
  LoopWaiter stalled(1);
  numbers.park(stalled);
  explorer::allow_idling(2 * kMillisecond);
  Monitor monitor;
  concurrently([&] { numbers.offer(7, kTry); }, [&] { monitor.run(); },
               [&] { CHECK(numbers.receive(3) == 7), monitor.stop(); });
  numbers.cell.cancel(stalled);
}

// ---- Closing

SCENARIO("close ends the wait of a receiver, which first gets any value whose send succeeded", 4) {
  Numbers numbers(1);
  bool sent = false;
  int received = 0;
  concurrently([&] { sent = numbers.send(1, 7) == Outcome::kDone; }, [&] { numbers.cell.close(); },
               [&] { received = numbers.receive(3), CHECK(numbers.receive(3) == kEnded); });
  CHECK(received == (sent ? 7 : kEnded));
}

SCENARIO("close fails every sender that waits for room", 4) {
  Numbers numbers(1);
  numbers.offer(1, kTry);
  concurrently([&] { CHECK(numbers.send(1, 2) == Outcome::kClosed); },
               [&] { CHECK(numbers.send(2, 3) == Outcome::kClosed); }, [&] { numbers.cell.close(); });
  CHECK(numbers.receive(3) == 1 && numbers.receive(3) == kEnded);
}

// ---- Jobs

SCENARIO("the job of a thread that ends reaches a receiver of a channel that has been closed", 4) {
  Numbers numbers(1);
  numbers.offer(7, kTry);
  auto job = numbers.take_job(1);
  concurrently([&] { numbers.end_thread_of(std::move(job)); }, [&] { numbers.cell.close(); },
               [&] {
                 auto again = numbers.take_job(3);
                 CHECK(again && again->message->failures() == 1);
                 numbers.cell.settle(std::move(again), Settlement::kDone);
                 CHECK(!numbers.take_job(3));
               });
}

SCENARIO("a job goes back to the front of a full channel", kUnbounded) {
  Numbers numbers(1);
  numbers.offer(1, kTry);
  auto job = numbers.take_job(1);
  numbers.offer(2, kTry);
  concurrently([&] { numbers.end_thread_of(std::move(job)); },
               [&] { CHECK(numbers.offer(3, kTry) == Outcome::kBusy); });
  CHECK(numbers.receive(3) == 1 && numbers.receive(3) == 2 && numbers.cell.state().size == 0);
}

SCENARIO("a job that uses up its attempts is set aside, and one thread warns", 3) {
  Numbers numbers(1, 2);
  numbers.offer(7, kTry), numbers.cell.close();
  bool first_warned = false;
  bool second_warned = false;
  const auto fail_jobs = [&](ThreadId thread) {
    while (auto job = numbers.take_job(thread)) {
      CHECK(job->message->failures() < 2);
      numbers.cell.fail(std::move(job));
    }
    return numbers.cell.claim_warning();
  };
  concurrently([&] { first_warned = fail_jobs(1); }, [&] { second_warned = fail_jobs(2); });
  auto failed = std::make_unique<Delivery>(DeliveryKind::kFailed, 1);
  CHECK(first_warned != second_warned && numbers.cell.take_all(*failed) && failed->unread.size() == 1);
  numbers.cell.settle(std::move(failed), Settlement::kDone);
}

SCENARIO("idle waits for a running job, and notices a moment of idleness that has passed", 4) {
  Numbers numbers(1);
  numbers.offer(1, kTry);
  LoopWaiter waiter(2);
  uint64_t since = 0;
  CHECK(numbers.cell.await_idle(since, {&waiter, kForever}) == Outcome::kBusy);
  // Plain, so a wait that ends before the job does is a race.
  bool job_ran = false;
  concurrently(
      [&] {
        auto job = numbers.take_job(1);
        job_ran = true;
        numbers.cell.settle(std::move(job), Settlement::kDone);
        numbers.offer(2, kTry);
      },
      [&] {
        while (numbers.cell.await_idle(since, {&waiter, kForever}) == Outcome::kBusy) waiter.await_message();
        CHECK(job_ran);
      });
}

// ---- Delays. Each scenario excuses sleeping only until the value is due, so a late wake-up fails it.

SCENARIO("a value that becomes due wakes a receiver, whether it waited before the send or after", 3) {
  Numbers numbers(1);
  explorer::allow_idling(11 * kMillisecond);
  Monitor monitor;
  const Instant due = after(10 * kMillisecond);
  concurrently([&] { numbers.offer(7, kTry, 10); }, [&] { monitor.run(); },
               [&] { CHECK(numbers.receive(3) == 7 && sync::Clock::now() >= due), monitor.stop(); });
}

SCENARIO("a shorter delay brings the timer forward", 3) {
  Numbers numbers(2);
  LoopWaiter waiter(3);
  numbers.offer(1, kTry, 500);
  numbers.park(waiter);
  explorer::allow_idling(11 * kMillisecond);
  Monitor monitor;
  concurrently([&] { numbers.offer(2, kTry, 10); }, [&] { monitor.run(); },
               [&] { CHECK(numbers.receive_async(waiter) != kEnded), monitor.stop(); });
}

SCENARIO("the timer is set again for the next value, and for a delay longer than one sleep", 2) {
  Numbers numbers(2);
  numbers.offer(2, kTry, 1500), numbers.offer(1, kTry, 10);
  explorer::allow_idling(1501 * kMillisecond);
  Monitor monitor;
  concurrently([&] { monitor.run(); },
               [&] { CHECK(numbers.receive(3) == 1 && numbers.receive(3) == 2), monitor.stop(); });
}

SCENARIO("a timer outlasts a wake-up of the monitor for another reason", 2) {
  Numbers numbers(1);
  numbers.offer(7, kTry, 10);
  FairQueue::alarm().set(after(5 * kMillisecond));
  explorer::allow_idling(11 * kMillisecond);
  Monitor monitor;
  concurrently([&] { monitor.run(); }, [&] { CHECK(numbers.receive(3) == 7), monitor.stop(); });
}

SCENARIO("a value that becomes due passes a stalled receiver and a cancelled one", 2) {
  Numbers numbers(1);
  LoopWaiter stalled(1);
  LoopWaiter cancelled(2);
  numbers.offer(7, kTry, 10);
  numbers.park(cancelled), numbers.park(stalled);
  explorer::allow_idling(15 * kMillisecond);
  Monitor monitor;
  concurrently([&] { numbers.cell.cancel(cancelled); }, [&] { monitor.run(); },
               [&] { CHECK(numbers.receive(3) == 7), monitor.stop(); });
  numbers.cell.cancel(stalled);
}

SCENARIO("the job of a thread that ends waits for its backoff, and keeps a closed channel from ending", 2) {
  Numbers numbers(1, 3, 8);
  numbers.offer(7, kTry), numbers.cell.close();
  auto job = numbers.take_job(1);
  explorer::allow_idling(11 * kMillisecond);
  Monitor monitor;
  const Instant due = after(8 * kMillisecond);
  concurrently([&] { numbers.end_thread_of(std::move(job)); }, [&] { monitor.run(); },
               [&] { CHECK(numbers.receive(3) == 7 && sync::Clock::now() >= due), monitor.stop(); });
}

SCENARIO("a channel may be freed while its timer is set or firing", 3) {
  auto numbers = std::make_unique<Numbers>(2);
  // More than one batch, so the timer is set although no receiver waits.
  numbers->offer(1, kTry, 1), numbers->offer(2, kTry, 1);
  explorer::allow_idling(10 * kMillisecond);
  Monitor monitor;
  concurrently([&] { monitor.run(); },
               [&] { explorer::advance_clock(7 * kMillisecond), numbers.reset(), monitor.stop(); });
}

SCENARIO("when more values are due than one batch, they still leave by priority and then by due time", 0) {
  Numbers numbers(5);
  numbers.offer(2, kTry, 1), numbers.offer(3, kTry, 2), numbers.offer(4, kTry, 3),
      numbers.offer(1, kTry, 4, 1);
  explorer::advance_clock(5 * kMillisecond);
  numbers.offer(5, kTry);
  for (int number = 1; number <= 5; ++number) CHECK(numbers.receive(1) == number);
}

SCENARIO("nothing is reserved for a receiver that has been overtaken", 0) {
  Numbers numbers(1);
  LoopWaiter overtaken(1);
  numbers.park(overtaken);
  for (int number = 1; number <= 3; ++number) {
    numbers.offer(number, kTry);
    Received received;
    CHECK(numbers.poll(received, {}) == Outcome::kDone);
    numbers.park(overtaken);
    explorer::advance_clock(3000 * kMillisecond);
  }
  numbers.cell.cancel(overtaken);
}

// ---- Snapshots

SCENARIO("a snapshot has each job once, as it was, while jobs are run and sent", 3) {
  Numbers numbers(3);
  numbers.offer(1, kTry), numbers.offer(2, kTry);
  ChannelSnapshot snapshot;
  numbers.cell.begin_snapshot(snapshot);
  concurrently(
      [&] {
        numbers.cell.fail(numbers.take_job(1));
        numbers.offer(3, kTry);
        CHECK(numbers.receive(1) == 1 && numbers.receive(1) == 2);
      },
      [&] {
        while (!numbers.cell.continue_snapshot(snapshot)) {
        }
      });
  snapshot.sort();
  CHECK(snapshot.jobs.size() == 2 && snapshot.jobs[0].failures == 0);
  CHECK(snapshot.jobs[0].item.number() == 1 && snapshot.jobs[1].item.number() == 2);
}
