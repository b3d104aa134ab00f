"""The results of Pinto and de Lamare, regenerated and tested."""
