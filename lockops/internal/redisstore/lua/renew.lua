-- Extends a lease. Request: store.Renewal.
-- It names only keys that exist while the lock is held, because a Cluster
-- refuses a script with a missing key for as long as its slot is migrating.

if not loadHolders() then
  return reply('not-a-lock', {detail = layout})
end

local holder, hold
if request.id then
  holder, hold = findHold(request.id)
else
  holder = findOwner(request.owner)
end
if not holder or isVote(holder) or (hold and hold.tentative) then
  return reply('not-held')
elseif hold and hold.via and request.via and hold.via ~= request.via then
  return reply('listed-twice')
elseif not holder.v and holder.expires == 0 then
  -- Any expiry would shorten another library's endless lease.
  return reply('ok', nil, {holder})
end

-- A full server lets a script write on once it has begun with a deletion, even
-- of nothing.
redis.call('HDEL', holdersKey, '')
extend(holder, hold, request.ttl or holder.ttl or DEFAULT_TTL)
saveHolders()
return reply('ok', nil, {holder})
