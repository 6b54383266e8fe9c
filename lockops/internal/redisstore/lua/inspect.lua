-- Reads a lock and writes nothing.

if not loadHolders() then
  return reply('not-a-lock', {detail = layout})
end

local waiters = {}
for _, id in ipairs(redis.call('ZRANGE', queueKey, 0, -1)) do
  waiters[#waiters + 1] = not byHold[id] and liveWaiter(id) or nil
end
return reply('ok', {
  waiters = waiters[1] and waiters,
  last_run = decodeRecord(redis.call('HGET', historyKey, 'last_run')),
}, holders)
