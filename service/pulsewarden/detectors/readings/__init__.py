"""Judges a monitor's SpO2, pulse rate and heart rate by the waves that they were measured from.

The `trends` detector passes these readings here. Follow an SpO2 that is dated 100 s:

1. `queue.ReadingQueue.add` takes the reading, and starts its wait for the pleth.
2. The reading waits for the pulse rate that the oximeter showed with it (`oximeter_rates`). If
   that is lost, the reading goes on once over 5 s more of pleth have arrived.
3. It waits until the pleth's pulses are published up to 100 s (`pulse_log`), which usually takes
   2 to 7 s. The wait ends early if the pleth stops, or sends 90 s more without reaching 100 s.
4. `rules.judge_by_pleth` looks at the pulses of 90 to 100 s, and takes the first line that fits:

       3 s in a row without a pulse    no_pulse
       2 s of artifact                 artifact, `poor_signal`
       less than 3 s of pleth          clean, with the basis `series`: it was not checked
       anything else                   clean, with the basis `pleth`

5. `saturation.judge_saturation` turns a clean verdict into `poor_signal` if the oximeter cannot
   have been following those pulses. That is so for 20 s after a lost pleth returns, and whenever
   the oximeter's pulse rate is far from any rate that the pulses could give.
6. The `trends` detector makes the item. An SpO2 of 0 is no value, and gets the reason `zero`.

How low an SpO2 is never counts against it. A pulse rate or a heart rate also waits for the ECG, and
`rules.RateJudge` compares its value with the beats of both waves (`beat_rates`).
"""
