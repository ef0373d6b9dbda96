// Bugs in the channel.
import { asleep, check } from './findings.mjs';

const file = 'core/channel/channel_cell.h';

/** @type {import('../plant.mjs').Bug[]} */
export const bugs = [
  {
    name: 'a receive wakes no sender',
    file,
    edits: [
      [
        'senders_.dispatch(closed_ ? kUnlimited : jobs_.room());',
        'senders_.dispatch(closed_ ? kUnlimited : 0);',
      ],
    ],
    test: ['model', 'channel', 'arrive in order'],
    finding: asleep,
  },
  {
    name: 'a value wakes every receiver',
    file,
    edits: [['closed_ && idle ? kUnlimited : store.ready()', 'closed_ || !idle ? kUnlimited : 0']],
    test: ['model', 'channel', 'wakes one receiver'],
    finding: check,
  },
  {
    name: 'a cancelled waiter of a channel keeps its wake-up',
    file,
    edits: [
      [
        'const Section section(*this);\n    leave(&waiter, ChannelOutcome::kBusy);',
        'const std::lock_guard lock(mutex_);\nleave(&waiter, ChannelOutcome::kBusy);',
      ],
    ],
    test: ['model', 'channel', 'a receiver that is cancelled'],
    finding: asleep,
  },
  {
    name: 'close wakes no sender',
    file,
    edits: [['closed_ ? kUnlimited : jobs_.room()', 'jobs_.room()']],
    test: ['model', 'channel', 'close fails every sender'],
    finding: asleep,
  },
  {
    name: 'close wakes no receiver',
    file,
    edits: [['closed_ && idle ? kUnlimited : store.ready()', 'store.ready()']],
    test: ['model', 'channel', 'close ends the wait'],
    finding: asleep,
  },
  {
    name: 'a closed channel ends while a job runs',
    file,
    edits: [['if (jobs_.is_idle()) return leave(', 'if (true) return leave(']],
    test: ['model', 'channel', 'the job of a thread that ends'],
    finding: check,
  },
  {
    name: 'a job ends with its thread',
    file,
    edits: [['return fail(std::move(delivery));', 'return settle(std::move(delivery), Settlement::kDone);']],
    test: ['model', 'channel', 'goes back to the front'],
    finding: check,
  },
  {
    name: 'a job gets one attempt too many',
    file: 'core/channel/job_queue.h',
    edits: [['job.failures() >= settings_.max_attempts', 'job.failures() > settings_.max_attempts']],
    test: ['model', 'channel', 'uses up its attempts'],
    finding: check,
  },
  {
    name: 'idle misses a moment that has passed',
    file,
    edits: [['jobs_.is_idle() || since != idle_periods_', 'jobs_.is_idle()']],
    test: ['model', 'channel', 'idle waits for a running job'],
    finding: asleep,
  },
  {
    name: 'a delayed value sets no timer',
    file,
    edits: [['if (store.delayed() != 0) set_timer();', '']],
    test: ['model', 'channel', 'a value that becomes due wakes'],
    finding: asleep,
  },
  {
    name: 'the timer makes a value ready and wakes nobody',
    file,
    edits: [['promote(tuning::kPromotionBatch);\n    publish();', 'promote(tuning::kPromotionBatch);']],
    test: ['model', 'channel', 'a value that becomes due wakes'],
    finding: asleep,
  },
  {
    name: 'a timer that is set is never brought forward',
    file,
    edits: [['if (due >= timer_due_) return;', 'if (timer_due_ != kNever) return;']],
    test: ['model', 'channel', 'a shorter delay'],
    finding: asleep,
  },
  {
    name: 'a timer that has fired is not set again',
    file,
    edits: [['timer_due_ = kNever;\n    jobs_.promote(', 'jobs_.promote(']],
    test: ['model', 'channel', 'the timer is set again'],
    finding: asleep,
  },
  {
    name: 'the monitor forgets a timer that is not yet due',
    file: 'core/waiting/timer.h',
    edits: [[': timer.set(time);', ': void();']],
    test: ['model', 'channel', 'outlasts a wake-up of the monitor'],
    finding: asleep,
  },
  {
    name: "a thread's end skips the backoff",
    file: 'core/channel/job_queue.h',
    edits: [['wait > 0 ?', 'wait > 0 && failure.wait ?']],
    test: ['model', 'channel', 'waits for its backoff'],
    finding: check,
  },
  {
    name: "a freed channel stays on the monitor's list",
    file: 'core/waiting/timer.h',
    edits: [['*link = next_;', '']],
    test: ['model', 'channel', 'may be freed while its timer'],
    finding: /use after free|data race/,
  },
  {
    name: 'a send overtakes values that are due',
    file: 'core/channel/job_queue.h',
    edits: [['has_caught_up && delay == 0', '(void(has_caught_up), delay == 0)']],
    test: ['model', 'channel', 'more values are due'],
    finding: check,
  },
  {
    name: 'a receiver overlooks a due value of higher priority',
    file: 'core/channel/job_queue.h',
    edits: [['if (store_.may_promotion_come_first()) promote(MessageStore::kAll);', '']],
    test: ['model', 'channel', 'more values are due'],
    finding: check,
  },
  {
    name: 'a receiver gets a reservation',
    file,
    edits: [['&queue != &receivers_', 'true']],
    test: ['model', 'channel', 'nothing is reserved'],
    finding: check,
  },
  {
    name: 'a snapshot misses a job that changes',
    file: 'core/channel/message_store.h',
    edits: [['if (awaits(snapshot, message)) copy_into(snapshot, message);', '']],
    test: ['model', 'channel', 'a snapshot has each job'],
    finding: check,
  },
];
