#include "graph/reader.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "runtime/join.h"

namespace kith {
namespace {

// A caller's timeouts run a little late, and one that sees them is more patient the next time.
constexpr Duration kDeadlineMargin = std::chrono::milliseconds(100);

}  // namespace

StatusOr<Reading> Reader::ReadLocally(const v1::Request& request, const Copy& copy,
                                      const Leases* leases,
                                      std::shared_ptr<const Fetched>& fetched) const {
  for (;;) {
    StatusOr<Reading> reading = ServeRead(
        {parts_.users.View(copy), parts_.users, leases, parts_.bounds, fetched.get()}, request);
    NeedsUsers* const needs = reading.ok() ? std::get_if<NeedsUsers>(&*reading) : nullptr;
    if (needs == nullptr || needs->gather.has_probing()) return reading;
    if (std::cmp_greater(needs->gather.users_size(), parts_.bounds.UsersAtOnce(needs->gather)))
      return TooLong();
    const std::vector<const Copy*> copies = CopiesFor(*needs, copy, leases);
    if (std::ranges::count(copies, nullptr) > 0) return reading;
    wire::GatherReply part = ReadCopies(parts_, needs->gather, copies, Reach::kAllOrNothing);
    if (!part.postponed().empty()) return TooLong();
    Gathering gathering(*needs, fetched);
    gathering.Add(std::move(part));
    KITH_ASSIGN_OR_RETURN(Combined combined, gathering.combine(gathering.gathered));
    if (auto* body = std::get_if<std::string>(&combined))
      return Answered{std::move(*body), /*has_read_neighbours=*/true};
    fetched = gathering.Stack(std::get<Fetched>(std::move(combined)));
  }
}

std::vector<const Copy*> Reader::CopiesFor(const NeedsUsers& needs, const Copy& subject,
                                           const Leases* leases) const {
  std::vector<const Copy*> copies = gatherer_.FindReadable(needs.gather, &subject, leases);
  copies.insert(copies.end(), needs.readable.begin(), needs.readable.end());
  return copies;
}

StatusOr<std::string> Reader::Conclude(const v1::Request& request, StatusOr<Reading> reading,
                                       const Fetched* fetched) {
  if (fetched != nullptr) gatherer_.CountQuery(fetched->tally());
  if (!reading.ok()) return reading.status();
  Answered& answered = std::get<Answered>(*reading);
  if (fetched == nullptr && answered.has_read_neighbours) gatherer_.CountQuery({});
  return EncodeResponse(request, std::move(answered.body));
}

std::optional<StatusOr<std::string>> Reader::ReadAtOnce(const v1::Request& request) {
  const Copy* copy = parts_.users.FindMastered(*SubjectOf(request));
  if (copy == nullptr) return std::nullopt;
  const Leases leases = parts_.authority.ReadLeases();
  if (NeedsConfirmation(*copy, &leases)) return std::nullopt;
  StatusOr<Reading> reading = Answered();
  std::shared_ptr<const Fetched> fetched;
  if (!parts_.disk.Read(nullptr, [&] { reading = ReadLocally(request, *copy, &leases, fetched); }))
    return std::nullopt;
  if (reading.ok() && !std::holds_alternative<Answered>(*reading)) return std::nullopt;
  return Conclude(request, std::move(reading), fetched.get());
}

void Reader::Read(const Incoming& incoming) {
  Copy* copy = parts_.authority.MasterOrRefuse(incoming);
  if (copy == nullptr) return;
  const Leases present = parts_.authority.ReadLeases();
  const Leases* const leases = IsCritical(incoming.request()) ? nullptr : &present;
  StatusOr<Reading> reading = Answered();
  std::shared_ptr<const Fetched> fetched = incoming.fetched;
  const auto read = [&] { reading = ReadLocally(incoming.request(), *copy, leases, fetched); };
  if (!parts_.disk.Read(&incoming, read)) return;
  if (reading.ok() &&
      (std::holds_alternative<NeedsUsers>(*reading) || std::holds_alternative<TooLong>(*reading))) {
    Incoming further = incoming;
    further.fetched = std::move(fetched);
    if (std::holds_alternative<TooLong>(*reading)) return long_reads_.Add(std::move(further));
    return AskOtherShards(further, *copy, leases, std::get<NeedsUsers>(*std::move(reading)));
  }

  NeedsManager last_step;
  if (reading.ok() && std::holds_alternative<NeedsManager>(*reading)) {
    last_step = std::get<NeedsManager>(*std::move(reading));
  } else {
    last_step.reply = [response = Conclude(incoming.request(), std::move(reading), fetched.get())](
                          RemoteCalls& /*remote*/, const Replier& replier) mutable {
      replier.Respond(std::move(response));
    };
  }
  auto on_confirmed = [&remote = parts_.remote, replier = incoming.replier,
                       reply = std::move(last_step.reply)](const Status& status) mutable {
    status.ok() ? reply(remote, replier) : replier.Retry(status);
  };
  NeedsConfirmation(*copy, leases) ? parts_.authority.Confirm(*copy, std::move(on_confirmed))
                                   : on_confirmed(OkStatus());
}

void Reader::AskOtherShards(const Incoming& incoming, Copy& copy, const Leases* leases,
                            NeedsUsers needs) {
  const bool has_begun = incoming.fetched != nullptr && incoming.fetched->tally().remote_reads > 0;
  if (!incoming.has_given_way && !has_begun) {
    Incoming later = incoming;
    later.has_given_way = true;
    if (give_way_(later)) return;
  }
  const std::vector<const Copy*> copies = CopiesFor(needs, copy, leases);
  Status obstacle = parts_.authority.CheckInTouch(copy);
  obstacle.Update(gatherer_.CheckMayAsk(needs.gather, copies));
  if (!obstacle.ok()) return incoming.replier.Retry(obstacle);
  wire::GatherReply own;
  const auto read = [&] { own = ReadCopies(parts_, needs.gather, copies, Reach::kAllOrNothing); };
  if (!parts_.disk.Read(&incoming, read)) return;
  if (!own.postponed().empty()) return long_reads_.Add(incoming);
  const auto gathering = std::make_shared<Gathering>(needs, incoming.fetched);
  gathering->Add(std::move(own));

  Join join([this, incoming, gathering](const Status& status) {
    status.ok() ? gatherer_.Respond(incoming, *gathering) : incoming.replier.Retry(status);
  });
  if (NeedsConfirmation(copy, leases)) parts_.authority.Confirm(copy, join.Add());
  needs.gather.set_critical(leases == nullptr);
  gatherer_.AskMasters(std::move(needs.gather), copies, 0, gathering,
                       {.wanted_until = incoming.deadline + kDeadlineMargin}, join.Add());
  join.Seal();
}

}  // namespace kith
